"""`train` and `train_many`."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from platoon_env.agents.run import Run
from platoon_env.agents.task import Task
from platoon_env.agents.train import Progress, checked, run_training
from platoon_env.exact.solve.optimum import optimum_of
from platoon_env.policies.wrappers.unwrap import problem_of
from platoon_env.utils import checks
from platoon_env.utils.progress import bar_by_default
from platoon_env.utils.threads import in_threads, worker_count

MOST_SEEDS = 100_000
_OPTIONS = ("steps", "discount", "horizon", "settings", "progress", "track")


def train(
    agent: str | Callable[[Task], Any],
    station: Any,
    *,
    seed: int = 0,
    steps: float | None = None,
    discount: float | None = None,
    horizon: int | None = None,
    settings: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    track: str = "resets",
) -> Run:
    """Train an agent, and return its last greedy policy.

    The learner sees observations, masks and rewards, and chooses its start states. The grade never
    steers it.

    Our learners bootstrap at time limits. On total cost, a free loop can tie with the way out, and
    each then prefers a reward that comes sooner, so that its policy ends.

    Args:
        agent: "q-learning", "ppo" or "psrl", or your own function `train(task)`. Yours gets the
            task that `benchmark` would give it, but runs in this process, so a debugger works.
        station: A station or any other model, or an env, which is read as `solve` reads it. The
            learner gets envs of its own.
        seed: Fixes the whole run.
        steps: The budget; by default that of the agent's recipe, or 102,400 for your own.
        discount: For the discounted cost, or 1 for the total. With neither this nor `horizon`, it
            is the average cost.
        horizon: For the cost of this many slots.
        settings: Changes to entries of the agent's recipe.
        progress: Called now and then as `progress(done, total)`. By default a terminal shows a bar
            for our agents.
        track: For your own agent, "resets" or "online", as in `benchmark`.

    Returns:
        A `Run`.

    Example:
        >>> station = pe.Station(p=0.5, q=0.5, kappa=10)
        >>> run = pe.train("q-learning", station, steps=2_000_000)
        >>> pe.evaluate(run, station).is_optimal
        True
    """
    problem, seed = problem_of(station, discount, horizon), checks.seed(seed)
    if callable(agent):
        from platoon_env.training.own_agent import train_own

        if settings:
            raise ValueError("settings are for our agents: give yours with functools.partial")
        return train_own(agent, problem, steps, seed, track, checks.progress(progress))
    if track != "resets":
        raise ValueError(f"train gives our agents resets: for track={track!r}, use benchmark")
    training = checked(agent, problem, steps, settings)
    with bar_by_default(progress, training.agent) as tell:
        return run_training(training, seed, tell)


def train_many(
    agent: str | Callable[[Task], Any],
    station: Any,
    *,
    seeds: Iterable[int],
    threads: int | None = None,
    **options: Any,
) -> list[Run]:
    """`train` with each seed. Q-learning uses every core, with the same results on any number.

    The other agents' runs go one after another, since torch has one random generator and PSRL's
    loop is plain Python: `benchmark` runs those in parallel, in separate processes.

    Args:
        agent: As in `train`.
        station: A station or any other model, or an env.
        seeds: A list or range of at most 100,000.
        threads: By default one for each core.
        **options: Other arguments of `train`.

    Returns:
        A `Run` for each seed.

    Example:
        >>> runs = pe.train_many("q-learning", pe.Station(), seeds=range(3), steps=1000)
        >>> [run.seed for run in runs]
        [0, 1, 2]
    """
    if not isinstance(seeds, Iterable):
        raise TypeError(checks.complaint("seeds", "a list or range, such as range(10)", seeds))
    chosen = [checks.seed(seed) for seed in itertools.islice(seeds, MOST_SEEDS + 1)]
    if len(chosen) > MOST_SEEDS:
        raise ValueError(checks.complaint("seeds", f"at most {MOST_SEEDS:,} seeds", seeds))
    threads = worker_count("threads", threads)
    for name in options:
        checks.choice("an option", name, _OPTIONS)
    if callable(agent) or options.get("track", "resets") != "resets":
        return [train(agent, station, seed=seed, **options) for seed in chosen]
    problem = problem_of(station, options.get("discount"), options.get("horizon"))
    training = checked(agent, problem, options.get("steps"), options.get("settings"))
    progress = checks.progress(options.get("progress"))
    optimum_of(problem)  # once, before threads share it
    if training.agent != "q-learning":
        return [run_training(training, seed, progress) for seed in chosen]

    def work(seed: int, check: Callable[[], None]) -> Run:
        def check_and_tell(done: int, total: int) -> None:
            check()
            progress(done, total)

        return run_training(training, seed, check_and_tell)

    return in_threads(work, chosen, threads)
