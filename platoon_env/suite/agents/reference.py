"""The reference agents. Each is a function of a task, like a user's own."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from platoon_env.agents import estimate, normalized, psrl, q_learning
from platoon_env.agents.one_gain import require_one_gain
from platoon_env.agents.recipes import (
    CORRIDOR_RECIPES,
    RECIPES,
    QLearningRecipe,
    ReplayRecipe,
    recipe_of,
)
from platoon_env.agents.task import Task
from platoon_env.core.problem import Problem
from platoon_env.evaluation.best_thresholds import best_threshold, best_thresholds
from platoon_env.evaluation.heuristics import best_heuristic
from platoon_env.models.kinds import has_corridor_rules, is_station
from platoon_env.policies.forms.thresholds import threshold_policy
from platoon_env.suite.scenarios.named import Scenario
from platoon_env.suite.scenarios.suites import BEST_CONSTANT, BEST_RULE, suite_of
from platoon_env.utils import checks

DISCOUNT = 0.99  # of the discounted Q-learner; SB3's stock agents have the same
WITH_REPLAY = ReplayRecipe()
UNSHARED = {"group": 1}


@dataclass(frozen=True)
class Agent:
    train: Callable[..., Any]
    about: str = ""
    knows: str = ""  # whatever it is told beyond observations, masks and rewards
    network: bool = False
    for_stations: bool = False  # whether it can only act at a station or on a corridor
    slow: bool = False  # whether it runs only when asked for
    recipes: tuple[Any, ...] = ()  # the settings that decide how it learns
    # Raise this with any other change that alters the agent's runs. A folder resumes the runs of a
    # reference agent only while this and its recipes are as they were.
    version: int = 1

    @property
    def recipe(self) -> str:
        return "; ".join([f"version {self.version}", *map(repr, self.recipes)])

    def suits(self, problem: Problem) -> bool:
        return (
            not self.for_stations or is_station(problem.model) or has_corridor_rules(problem.model)
        )


def _recipes(agent: str) -> tuple[Any, ...]:
    return RECIPES[agent](), CORRIDOR_RECIPES[agent]()


def _q_learning(task: Task, recipe: QLearningRecipe) -> Any:
    require_one_gain(task._problem)
    return q_learning.learn(task, recipe)


def _ppo(task: Task, settings: dict[str, Any] | None = None) -> Any:
    from platoon_env.agents import ppo

    require_one_gain(task._problem)
    recipe: Any = recipe_of("ppo", settings, task._problem)
    return ppo.learn(task, recipe)


def _stock(task: Task, algorithm: str, obs_type: str = "state") -> Any:
    import stable_baselines3 as sb3

    from platoon_env.agents.sb3_training import learn_quietly, on_its_own

    with on_its_own():
        env = task.make_env(obs_type=obs_type)
        model = getattr(sb3, algorithm)("MlpPolicy", env, seed=task.seed % 2**32, device="cpu")
        rollout = model.n_steps if algorithm == "PPO" else model.train_freq.frequency
        return learn_quietly(model, task, rollout)


def _threshold(task: Task, threshold: float) -> Any:
    return threshold_policy(threshold)


def _random(task: Task) -> Any:
    task.masked = False
    space: Any = task.make_env().action_space
    if has_corridor_rules(task._problem.model):
        return np.full((*task.shape, len(task._problem.model.p)), 0.5)
    return np.full((*task.shape, space.n), 1 / space.n)


def _best_rule(task: Task) -> Any:
    task.masked = False
    return best_heuristic(task._problem)


def _best_threshold(task: Task) -> Any:
    if has_corridor_rules(task._problem.model):
        return threshold_policy(best_thresholds(task._problem))
    return threshold_policy(best_threshold(task._problem))


_slow_network = partial(Agent, network=True, slow=True)

AGENTS = {
    "q-learning": Agent(
        partial(_q_learning, recipe=QLearningRecipe()),
        "Tabular Q-learning, on the scenario's own criterion",
        recipes=(QLearningRecipe(),),
    ),
    "q-learning-replay": Agent(
        partial(_q_learning, recipe=WITH_REPLAY),
        f"Tabular Q-learning, with {WITH_REPLAY.replay} replayed updates after each step",
        recipes=(WITH_REPLAY,),
    ),
    "q-learning-discounted": Agent(
        partial(q_learning.learn, recipe=QLearningRecipe(), discount=DISCOUNT),
        f"Tabular Q-learning, with a discount of {DISCOUNT}",
        recipes=(QLearningRecipe(), DISCOUNT),
    ),
    "psrl": Agent(
        psrl.learn, "Posterior sampling from counts", recipes=_recipes("psrl"), version=2
    ),
    "ppo": Agent(
        _ppo,
        "Our PPO, with a least-squares critic. With resets, its envs share their random arrivals",
        network=True,
        recipes=_recipes("ppo"),
    ),
    "ppo-unshared": _slow_network(
        partial(_ppo, settings=UNSHARED),
        "Our PPO on envs with arrivals of their own, as all the other learners have",
        recipes=(*_recipes("ppo"), UNSHARED),
    ),
    "ppo-normalized": _slow_network(
        normalized.TUNED_PPO,
        "SB3's PPO with normalised rewards and searched settings, on our features",
        recipes=(normalized.TUNED_PPO,),
    ),
    "dqn-normalized": _slow_network(
        normalized.TUNED_DQN,
        "SB3's DQN with normalised rewards and searched settings, on our features",
        recipes=(normalized.TUNED_DQN,),
    ),
    "ppo-stock": _slow_network(partial(_stock, algorithm="PPO"), "SB3's PPO as it comes"),
    "ppo-stock-features": _slow_network(
        partial(_stock, algorithm="PPO", obs_type="features"),
        "SB3's PPO as it comes, on our features",
    ),
    "dqn": _slow_network(partial(_stock, algorithm="DQN"), "SB3's DQN as it comes"),
    "estimate-then-solve": Agent(
        estimate.learn,
        "Estimates the rates and fees, then solves",
        knows="the model's form",
        for_stations=True,
    ),
    "always-dispatch": Agent(
        partial(_threshold, threshold=0), "A rule: threshold 0", for_stations=True
    ),
    "never-alone": Agent(
        partial(_threshold, threshold=math.inf),
        "A rule: fill every platoon, and wait",
        for_stations=True,
    ),
    "random": Agent(_random, "A rule: every action is as likely"),
    BEST_CONSTANT: Agent(
        _threshold,
        "A rule: the one threshold that does best over the whole suite",
        knows="the suite in hindsight",
        for_stations=True,
    ),
    "best-threshold": Agent(
        _best_threshold,
        "A rule: the best fixed threshold for each model",
        knows="the whole model",
        for_stations=True,
    ),
    BEST_RULE: Agent(
        _best_rule,
        "A rule: the best of each model's simple rules",
        knows="the whole model",
        version=2,
    ),
}


def quick_agents(scenarios: Mapping[str, Scenario]) -> list[str]:
    """The default agents: the quick ones that are installed, and that suit all these scenarios."""
    names = [
        name
        for name, agent in AGENTS.items()
        if not agent.slow
        and all(agent.suits(one.problem) for one in scenarios.values())
        and (not agent.network or checks.has_extra("ppo"))
    ]
    # Only a suite has a line to beat: elsewhere the best constant would change with each scenario.
    suite = suite_of(scenarios)
    others = {BEST_CONSTANT, BEST_RULE} - {suite.line_to_beat if suite else None}
    return [name for name in names if name not in others]
