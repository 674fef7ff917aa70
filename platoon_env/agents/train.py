"""Running one of our learners, and grading it from the outside as it goes."""

import platform
import time
from collections.abc import Callable
from dataclasses import asdict
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np

from platoon_env._version import __version__
from platoon_env.agents import compiled_q, psrl
from platoon_env.agents.one_gain import require_one_gain
from platoon_env.agents.q_table import Learner, check_table_fits
from platoon_env.agents.recipes import RECIPES, PSRLRecipe, QLearningRecipe, Recipe, recipe_of
from platoon_env.agents.replay import Memory, check_memory_fits
from platoon_env.agents.run import Run
from platoon_env.agents.task import Task
from platoon_env.core.problem import Problem
from platoon_env.evaluation.evaluate import point_of_curve
from platoon_env.models.space import check_entries
from platoon_env.policies.reading import PolicyTable, read_policy
from platoon_env.storage.problems import problem_to_dict
from platoon_env.storage.runs import TRAINED_ON, Curve
from platoon_env.utils import checks

Progress = Callable[[int, int], None]


class Training(NamedTuple):
    """A checked request to train."""

    agent: str
    recipe: Recipe
    steps: int
    problem: Problem


def run_training(training: Training, seed: int, progress: Progress) -> Run:
    agent, recipe, budget, problem = training
    space, gaps, is_exact = problem.space, dict[int, float](), dict[int, bool]()

    def read(policy: Any) -> PolicyTable:
        return read_policy(policy, problem, problem, thorough=False)

    def record(table: PolicyTable, done: int) -> None:
        grade = point_of_curve(table, problem)
        gaps[done], is_exact[done] = grade.gap, grade.exact

    def tell(done: int) -> None:
        progress(done, budget)

    task = Task(problem, budget, seed, "resets", lambda one: record(read(one), one.num_timesteps))
    model = action_costs = None
    done, started = budget, time.perf_counter()
    if isinstance(recipe, PSRLRecipe):
        table = read(psrl.learn_with(task, recipe, lambda one, step: record(read(one), step), tell))
    elif isinstance(recipe, QLearningRecipe):
        learner = Learner.new(task, recipe, task.criterion, by_row=True)
        config = task._config(task._exploring_starts(recipe.longest_start))
        compiled_q.learn_on(
            config,
            recipe.episode_steps,
            learner,
            Memory.new(learner, budget, recipe.replay),
            seed,
            task._checkpoints(),
            lambda actions, step: record(PolicyTable(actions), step),
            tell,
        )
        table = PolicyTable(learner.greedy_policy())
        action_costs = space.on_grid(learner.action_costs(), np.nan)
    else:
        from platoon_env.agents import ppo

        started = time.perf_counter()  # now that torch is loaded
        model = ppo.learn(task, recipe, tell)
        vars(model)[TRAINED_ON] = problem_to_dict(problem)  # SB3 saves this with the network
        done, table = model.num_timesteps, read(model)
    seconds = time.perf_counter() - started

    if model is not None or done not in gaps:  # a table's last report was of this policy
        record(table, done)
    tell(budget)
    states = np.arange(space.n_states)
    actions = problem.dynamics.pairs(states, table.choices[states % len(table.choices)]).carried_out
    return Run(
        _problem=problem,
        agent=agent,
        seed=seed,
        steps=done,
        seconds=seconds,
        policy=space.on_grid(actions.astype(np.int64)),
        curve=Curve(np.array(list(gaps)), np.array(list(gaps.values()))),
        settings=asdict(recipe),
        versions=versions(with_torch=agent == "ppo"),
        action_costs=action_costs,
        model=model,
        _last_gap_is_exact=is_exact[done],
    )


def checked(agent: Any, problem: Problem, steps: Any, settings: Any = None) -> Training:
    """Raise whatever would stop the training, before it starts."""
    if isinstance(agent, str) and ":" in agent:
        raise ValueError(f"import your agent, and give pe.train the function, not {agent!r}")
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
    if isinstance(recipe, QLearningRecipe) and recipe.replay:
        check_memory_fits(steps)
    check_entries("the run's policy", problem.grid.grid_size, "use smaller axes")
    if name != "psrl":
        require_one_gain(problem)
    return Training(name, recipe, steps, problem)


def versions(with_torch: bool) -> dict[str, str]:
    names = ["gymnasium", "numpy", "numba", *["stable-baselines3", "torch"] * with_torch]
    ours = {"platoon-env": __version__, "python": platform.python_version()}
    return ours | {name: version(name) for name in names}
