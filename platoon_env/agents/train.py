"""`train`: run a learner, and grade it from the outside as it goes."""

import itertools
import platform
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from platoon_env._version import __version__
from platoon_env.agents import psrl
from platoon_env.agents.q_learning import Learner, check_table_fits
from platoon_env.agents.recipes import (
    RECIPES,
    CorridorPPORecipe,
    PSRLRecipe,
    QLearningRecipe,
    Recipe,
    recipe_of,
)
from platoon_env.agents.run import Curve, Run
from platoon_env.agents.task import Task
from platoon_env.evaluation.evaluate import gap_and_exactness
from platoon_env.mdp.problem import Problem, problem_of
from platoon_env.policies.reading import read_policy
from platoon_env.solvers.optimum import optimum_of
from platoon_env.utils import checks
from platoon_env.utils.threads import in_threads, worker_count

Progress = Callable[[int, int], None]
MOST_SEEDS = 100_000


class Training(NamedTuple):
    """A checked request to train."""

    agent: str
    recipe: Recipe
    steps: int
    problem: Problem


def train(
    agent: str,
    station: Any,
    *,
    seed: int = 0,
    steps: float | None = None,
    discount: float | None = None,
    horizon: int | None = None,
    settings: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Run:
    """Train an agent, and return its last greedy policy.

    The learner sees observations, masks and rewards, and chooses its start states. The grade never
    steers it.

    Args:
        agent: "q-learning", "ppo" or "psrl".
        station: A station or any other model, or an env, of which only the model is used.
        seed: Fixes the whole run.
        steps: The budget; by default that of the agent's recipe.
        discount: For the discounted cost. With neither this nor `horizon`, it is the average cost.
        horizon: For the cost of this many slots.
        settings: Changes to entries of the agent's recipe.
        progress: Called now and then as `progress(done, total)`.

    Returns:
        A `Run`.

    Example:
        >>> station = pe.Station(p=0.5, q=0.5, kappa=10)
        >>> run = pe.train("q-learning", station, steps=2_000_000)
        >>> pe.evaluate(run, station).is_optimal
        True
    """
    problem, seed = problem_of(station, discount, horizon), checks.seed(seed)
    return run_training(checked(agent, problem, steps, settings), seed, checks.progress(progress))


def run_training(training: Training, seed: int, progress: Progress) -> Run:
    agent, recipe, budget, problem = training
    gaps: dict[int, float] = {}
    is_exact: dict[int, bool] = {}

    def record(policy: Any, done: int) -> None:
        gaps[done], is_exact[done] = gap_and_exactness(
            read_policy(policy, problem, problem.traits), problem
        )

    def tell(done: int) -> None:
        progress(done, budget)

    task = Task(problem, budget, seed, "resets", lambda model: record(model, model.num_timesteps))
    model = action_costs = None
    if isinstance(recipe, PSRLRecipe):
        started = time.perf_counter()
        table = psrl.learn_with(task, recipe, record, tell)
        done, policy = budget, read_policy(table, problem, problem.traits)
    elif not isinstance(recipe, QLearningRecipe):
        learn = ppo_learner(recipe)
        started = time.perf_counter()
        model = learn(task, recipe, tell)
        done, policy = model.num_timesteps, read_policy(model, problem, problem.traits)
    else:
        from platoon_env.agents import compiled_q

        started = time.perf_counter()
        learner = Learner.new(task, recipe, task.criterion.discount)
        setup = task._setup(task._spread_starts(recipe.longest_start))
        marks = task._checkpoints()
        compiled_q.learn_on(setup, recipe.episode_steps, learner, budget, seed, record, tell, marks)
        done, policy = budget, read_policy(learner.greedy_policy(), problem, problem.traits)
        action_costs = learner.action_costs().reshape(*task.shape, -1)
    seconds = time.perf_counter() - started
    if model is not None or done not in gaps:  # a table's last report was of this policy
        gaps[done], is_exact[done] = gap_and_exactness(policy, problem)
    tell(budget)
    return Run(
        _problem=problem,
        agent=agent,
        seed=seed,
        steps=done,
        seconds=seconds,
        policy=policy.carried_out(problem.dynamics).astype(np.int64).reshape(task.shape),
        curve=Curve(np.array(list(gaps)), np.array(list(gaps.values()))),
        settings=asdict(recipe),
        versions=versions(with_torch=agent == "ppo"),
        action_costs=action_costs,
        model=model,
        _last_gap_is_exact=is_exact[done],
    )


def ppo_learner(recipe: Recipe) -> Callable[..., Any]:
    """The function `learn(task, recipe, progress)` for a recipe of PPO. This loads torch."""
    from platoon_env.agents import corridor_ppo, ppo

    return corridor_ppo.learn if isinstance(recipe, CorridorPPORecipe) else ppo.learn


def train_many(
    agent: str, station: Any, *, seeds: Iterable[int], threads: int | None = None, **options: Any
) -> list[Run]:
    """`train` with each seed. Q-learning uses every core, with the same results on any number.

    The other agents' runs go one after another, since torch has one random generator and PSRL's
    loop is plain Python: `benchmark` runs those in parallel, in separate processes.

    Args:
        agent: "q-learning", "ppo" or "psrl".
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
        checks.choice("an option", name, ("steps", "discount", "horizon", "settings", "progress"))
    problem = problem_of(station, options.get("discount"), options.get("horizon"))
    training = checked(agent, problem, options.get("steps"), options.get("settings"))
    progress = checks.progress(options.get("progress"))
    if training.agent != "q-learning":
        return [run_training(training, seed, progress) for seed in chosen]

    def work(seed: int, check: Callable[[], None]) -> Run:
        def check_and_tell(done: int, total: int) -> None:
            check()
            progress(done, total)

        return run_training(training, seed, check_and_tell)

    optimum_of(problem)  # once, before the threads share it
    return in_threads(work, chosen, threads)


def checked(agent: Any, problem: Problem, steps: Any, settings: Any = None) -> Training:
    """Raise whatever would stop the training, before it starts."""
    spelt = agent.lower().replace("_", "-") if isinstance(agent, str) else agent
    name = checks.choice("agent", spelt, RECIPES)
    recipe = recipe_of(name, settings, problem)
    usual = recipe.default_steps(problem.space.n_states * problem.space.n_actions)
    steps = usual if steps is None else checks.step_count(steps)
    if name == "ppo":
        checks.require_extra("ppo", "PPO")
        checks.integer("steps, for PPO,", steps, 16)
    else:
        spoken = "PSRL" if name == "psrl" else "Q-learning"
        check_table_fits(problem.space.n_states, problem.space.n_actions, spoken)
    return Training(name, recipe, steps, problem)


def versions(with_torch: bool) -> dict[str, str]:
    from importlib.metadata import version

    names = ["gymnasium", "numpy", "numba", *["stable-baselines3", "torch"] * with_torch]
    ours = {"platoon-env": __version__, "python": platform.python_version()}
    return ours | {name: version(name) for name in names}
