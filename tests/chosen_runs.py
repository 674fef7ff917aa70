"""A benchmark's results, from runs whose outcome a test chooses."""

import platoon_env as pe
from platoon_env.suite.running.trial import Trial
from platoon_env.suite.scenarios.named import classic
from platoon_env.suite.store.runs import Runs
from platoon_env.suite.store.settings import Entry, Settings


def learner(thresholds, steps=200, silent=()):
    """It always dispatches as it trains, and ends on a threshold for each seed. None fails."""

    def train(task):
        env = task.make_env()
        env.reset(seed=0)
        for step in range(1, steps + 1):
            env.step(1)
            if step % 20 == 0 and task.seed not in silent:
                task.report(pe.threshold_policy(0))
        return pe.threshold_policy(thresholds[task.seed] + 0)

    return train


def results_of(agents, scenarios=("paper-1",), seeds=3, budget=200):
    known = classic()
    chosen = [known[one] if isinstance(one, str) else one for one in scenarios]
    entry = Entry(seeds=list(range(seeds)), tracks=["resets"])
    settings = Settings(
        1, {"resets": budget}, {one.name: one for one in chosen}, dict.fromkeys(agents, entry)
    )
    records = {}
    for key in settings.runs():
        problem, code = settings.scenarios[key.scenario].problem, agents[key.agent]
        records[key] = Trial(key, problem, budget, code).run() | {"settings": {}}
    return pe.Results(Runs(settings, records))


def estimated(results, agent):
    """With this agent's runs as those of a policy that has no exact grade."""
    sampled = {"estimated": True, "is_optimal": False, "policy": None, "excess_by_queue": None}
    for key, record in results._runs.records.items():
        if key.agent == agent:
            record |= sampled
            record["curve"]["estimated"] = [True] * len(record["curve"]["steps"])
    return results
