"""Each agent's settings, as data that is saved with its runs.

A few of the defaults differ on a corridor. Every other model has the same ones.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from platoon_env.core.problem import Problem
from platoon_env.models.kinds import has_corridor_rules
from platoon_env.utils import checks
from platoon_env.utils.checks import LARGEST_QUEUE


def _setting(default: Any, low: float, high: float) -> Any:
    return field(default=default, metadata={"range": (low, high)})


@dataclass(frozen=True)
class QLearningRecipe:
    """Short episodes that start anywhere keep rare states in practice, which prevents traps."""

    # The share of steps that take a random allowed action.
    epsilon: float = _setting(0.2, 0, 1)
    # With this as `s`, a pair's n-th update has the step size `s / (s - 1 + n)`.
    step_size_scale: float = _setting(100.0, 1, 1e9)
    # The least step size at first. It fades to 0 as the budget is spent.
    step_size_floor: float = _setting(0.02, 0, 1)
    # With this as `s`, the averaged table remembers about the last `1 / s` of a state's updates.
    averaging_scale: float = _setting(8.0, 1, 1e9)
    # On average cost, how fast the estimated reward per step moves, beside the table's mean entry.
    # While it lags, the values of tried actions sink, which draws the agent to untried ones.
    reward_step_size: float = _setting(0.03, 1e-6, 1)
    # The updates that are replayed from earlier transitions, after each step.
    replay: int = _setting(0, 0, 100_000)
    # The time limit of an episode.
    episode_steps: int = _setting(20, 1, 10**12)
    # At a station, the longest queue that an episode starts with.
    longest_start: int = _setting(LARGEST_QUEUE, 0, LARGEST_QUEUE)

    def default_steps(self, n_pairs: int) -> int:
        return min(max(100_000_000, 20_000 * n_pairs), 2_000_000_000)


@dataclass(frozen=True)
class ReplayRecipe(QLearningRecipe):
    """Replay meets the same transitions again and again, so it has little noise to average out."""

    epsilon: float = _setting(0.3, 0, 1)
    step_size_scale: float = _setting(30.0, 1, 1e9)
    step_size_floor: float = _setting(0.3, 0, 1)
    averaging_scale: float = _setting(100.0, 1, 1e9)
    reward_step_size: float = _setting(0.3, 1e-6, 1)
    replay: int = _setting(200, 0, 100_000)

    def default_steps(self, n_pairs: int) -> int:
        """As many updates as without replay. It keeps each step, so it gets at most 10 million."""
        return min(super().default_steps(n_pairs) // (1 + self.replay), 10_000_000)


@dataclass(frozen=True)
class PSRLRecipe:
    """Posterior sampling, on any model."""

    # The weight of a pair's made-up outcome, beside a weight of 1 for each time that it was tried.
    prior: float = _setting(2.0, 1e-3, 1000)
    # The time limit of an episode, which starts as the model does. Other starts did not help.
    episode_steps: int = _setting(2000, 1, 10**12)

    def default_steps(self, n_pairs: int) -> int:
        return min(max(100_000, 200 * n_pairs), 2_000_000)


@dataclass(frozen=True)
class PPORecipe:
    """Names are as in SB3, where it has the setting."""

    # The envs that step together, and the steps that each makes in one rollout.
    n_envs: int = _setting(1024, 1, 65_536)
    n_steps: int = _setting(16, 16, 65_536)
    # The envs that share their traffic, and against which each one's advantages are measured.
    group: int = _setting(4, 1, 65_536)
    # A budget that is too small for this many full rollouts gets smaller ones: fewer envs, and
    # with them a lower learning rate and a higher barrier. A run's `settings` still show the values
    # that were asked for.
    fewest_rollouts: int = _setting(100, 1, 10**6)
    # The rollouts that an episode lasts if it starts anywhere, and if it starts as the model does.
    episode_rollouts: int = _setting(2, 1, 10**6)
    long_episode_rollouts: int = _setting(16, 1, 10**6)
    # At a station, the longest queue that an episode starts with.
    longest_start: int = _setting(32, 0, LARGEST_QUEUE)
    # The actor's hidden layers, and the units in each.
    layers: int = _setting(2, 1, 8)
    hidden: int = _setting(64, 1, 4096)
    # The critic's random hidden units, and the most that multiply two features.
    critic_hidden: int = _setting(128, 1, 4096)
    critic_products: int = _setting(384, 0, 4096)
    # How far an advantage looks ahead before it trusts the critic.
    gae_lambda: float = _setting(0.8, 0, 1)
    # The gradient steps in one pass over a rollout, and the number of passes.
    minibatches: int = _setting(8, 1, 16)
    n_epochs: int = _setting(1, 1, 1000)
    # Adam's first step size, which falls evenly to 0.
    learning_rate: float = _setting(0.007, 1e-9, 1)
    # The weight of the log barrier that keeps every action in use, and an extra one that fades.
    barrier: float = _setting(0.002, 0, 10)
    early_barrier: float = _setting(0.2, 0, 10)

    def default_steps(self, n_pairs: int) -> int:
        return 2**21


@dataclass(frozen=True)
class CorridorPPORecipe(PPORecipe):
    """A corridor mixes quickly and has more noise, so it looks less far ahead, in larger groups."""

    group: int = _setting(8, 1, 65_536)
    gae_lambda: float = _setting(0.7, 0, 1)
    learning_rate: float = _setting(0.015, 1e-9, 1)
    barrier: float = _setting(0.02, 0, 10)

    def default_steps(self, n_pairs: int) -> int:
        return 2**23


@dataclass(frozen=True)
class CorridorQLearningRecipe(QLearningRecipe):
    """The same for every size of corridor, so that the sizes can be compared.

    Many pairs are tried only a few times. While the reward per step lags, the untried ones draw
    the policy towards long queues. So here it follows at once.
    """

    step_size_scale: float = _setting(10.0, 1, 1e9)
    reward_step_size: float = _setting(1.0, 1e-6, 1)

    def default_steps(self, n_pairs: int) -> int:
        return 200_000_000


Recipe = QLearningRecipe | PSRLRecipe | PPORecipe
RECIPES: dict[str, type[Recipe]] = {
    "q-learning": QLearningRecipe,
    "ppo": PPORecipe,
    "psrl": PSRLRecipe,
}
CORRIDOR_RECIPES: dict[str, type[Recipe]] = {
    "q-learning": CorridorQLearningRecipe,
    "ppo": CorridorPPORecipe,
    "psrl": PSRLRecipe,
}


def recipe_of(agent: str, settings: Any, problem: Problem) -> Recipe:
    if not isinstance(settings, Mapping | None):
        raise TypeError(checks.complaint("settings", "a dict, or None", settings))
    kind = (CORRIDOR_RECIPES if has_corridor_rules(problem.model) else RECIPES)[agent]
    known, values = {setting.name: setting for setting in fields(kind)}, {}
    for name, value in (settings or {}).items():
        setting = known[checks.choice(f"a setting of {agent}", name, known)]
        check: Any = checks.integer if setting.type is int else checks.real
        values[name] = check(name, value, *setting.metadata["range"])
    return ReplayRecipe(**values) if values.get("replay") else kind(**values)
