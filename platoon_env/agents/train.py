"""`train`: run a learner, and grade it from the outside as it goes."""

import platform
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from platoon_env._version import __version__
from platoon_env.agents.recipes import RECIPES, PPORecipe, QLearningRecipe, recipe_of
from platoon_env.agents.run import Curve, Run
from platoon_env.agents.task import Task, spread_starts
from platoon_env.evaluation.evaluate import exact_gap
from platoon_env.evaluation.policies import plan_of
from platoon_env.solvers.solve import optimum_of
from platoon_env.stations.problem import Problem, problem_of
from platoon_env.utils import checks
from platoon_env.utils.threads import in_threads, worker_count

Progress = Callable[[int, int], None]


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
    """Train "q-learning" or "ppo" on a station or env, and return its last greedy policy.

    The criterion is average cost unless `discount` or `horizon` is given. `settings` changes
    entries of the agent's recipe, and `progress(done, total)` is called now and then. The learner
    sees observations, masks and rewards, and chooses its start states; the grade never steers it.
    """
    problem, seed = problem_of(station, discount, horizon), checks.seed(seed)
    agent, recipe, budget = checked(agent, problem, steps, settings)
    if progress is not None and not callable(progress):
        raise TypeError(checks.complaint("progress", "a function of (done, total)", progress))
    gaps: dict[int, float] = {}

    def record(policy: Any, done: int) -> None:
        gaps[done] = exact_gap(plan_of(policy, problem, problem.station), problem)

    def tell(done: int) -> None:
        if progress is not None:
            progress(done, budget)

    task = Task(problem, budget, seed, "resets", lambda model: record(model, model.num_timesteps))
    extras: dict[str, Any]
    if isinstance(recipe, PPORecipe):
        from platoon_env.agents import ppo

        started = time.perf_counter()
        policy = model = ppo.learn(task, recipe, tell)
        done, extras = model.num_timesteps, {"model": model}
    else:
        started = time.perf_counter()
        policy, estimates = _q_learning(task, recipe, record, tell)
        done, extras = budget, {"action_costs": estimates.reshape(*task.shape, -1)}
    seconds = time.perf_counter() - started
    record(policy, done)
    tell(budget)
    actions = plan_of(policy, problem, problem.station).actions
    return Run(
        agent, problem.station, problem.criterion, seed, done, seconds,
        policy=actions.astype(np.int64).reshape(task.shape),
        curve=Curve(np.array(list(gaps)), np.array(list(gaps.values()))),
        settings=asdict(recipe),
        versions=versions(with_torch=agent == "ppo"),
        **extras,
    )  # fmt: skip


def train_many(
    agent: str, station: Any, *, seeds: Iterable[int], threads: int | None = None, **options: Any
) -> list[Run]:
    """`train` with each seed. Q-learning uses every core, with the same results on any number.

    PPO's runs go one after another, since torch has one random generator: `benchmark` runs those
    in parallel, in separate processes.
    """
    if not isinstance(seeds, Iterable):
        raise TypeError(checks.complaint("seeds", "a list or range, such as range(10)", seeds))
    chosen, threads = [checks.seed(seed) for seed in seeds], worker_count("threads", threads)
    problem = problem_of(station, options.get("discount"), options.get("horizon"))
    if checked(agent, problem, options.get("steps"), options.get("settings"))[0] == "ppo":
        return [train(agent, station, seed=seed, **options) for seed in chosen]
    optimum_of(problem)  # once, before the threads share it
    return in_threads(
        lambda seed, check: train(agent, station, seed=seed, progress=check, **options),
        chosen,
        threads,
    )


def checked(
    agent: Any, problem: Problem, steps: Any, settings: Any = None
) -> tuple[str, QLearningRecipe | PPORecipe, int]:
    """The agent's name, recipe and steps. This raises whatever would stop its training."""
    spelt = agent.lower().replace("_", "-") if isinstance(agent, str) else agent
    name = checks.choice("agent", spelt, RECIPES)
    recipe = recipe_of(name, settings)
    usual = recipe.default_steps(problem.tables.cost.size)
    steps = usual if steps is None else checks.step_count(steps)
    if name == "ppo":
        checks.require_extra("ppo", "PPO")
        checks.integer("steps, for PPO,", steps, 16)
    return name, recipe, steps


def _q_learning(
    task: Task, recipe: QLearningRecipe, record: Callable[..., None], tell: Callable[[int], None]
) -> tuple[Any, Any]:
    from platoon_env.agents.compiled_q import learn_on
    from platoon_env.agents.q_learning import greedy_policy

    setup, discount = (
        task._setup(spread_starts(task, recipe.longest_start)),
        task.criterion.discount,
    )
    q, visits = learn_on(setup, recipe, task.steps, task.seed, discount, record, tell)
    reference = q[0, 0] if discount is None else 0.0
    return greedy_policy(q, visits), np.where(visits > 0, reference - q, np.nan)


def versions(with_torch: bool) -> dict[str, str]:
    from importlib.metadata import version

    names = ["gymnasium", "numpy", "numba", *["stable-baselines3", "torch"] * with_torch]
    ours = {"platoon-env": __version__, "python": platform.python_version()}
    return ours | {name: version(name) for name in names}
