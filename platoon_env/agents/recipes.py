"""Each agent's settings, as data that is saved with its runs.

A few of the defaults differ on a corridor. Every other model has the same ones. The docs show each
agent's docstring, and a table of its settings.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from platoon_env.core.problem import Problem
from platoon_env.models.kinds import has_corridor_rules
from platoon_env.utils import checks
from platoon_env.utils.checks import LARGEST_QUEUE


def _setting(default: Any, allowed: tuple[float, float], meaning: str) -> Any:
    return field(default=default, metadata={"range": allowed, "meaning": meaning})


def _changed(parent: Any, name: str, default: Any) -> Any:
    """A setting of the parent's, with another default."""
    return field(default=default, metadata=parent.__dataclass_fields__[name].metadata)


@dataclass(frozen=True)
class QLearningRecipe:
    """Its episodes are short and start anywhere, so it visits rare states, which prevents traps.

    On average cost it also learns the reward per step, as in differential Q-learning. A `replay`
    above 0 changes the other defaults, on a corridor too. It needs far fewer steps, so the default
    budget is divided by `1 + replay`. The benchmark's `q-learning-replay` has a `replay` of 200. On
    its `online` track, a state that was not learned takes the action of the nearest one that was.
    """

    epsilon: float = _setting(0.2, (0, 1), "The share of steps that take a random allowed action")
    step_size_scale: float = _setting(
        100.0,
        (1, 1e9),
        "With this as `s`, the n-th update of a table's entry has the step size `s / (s - 1 + n)`",
    )
    step_size_floor: float = _setting(
        0.02, (0, 1), "The least step size at first. It fades to 0 as the budget is spent"
    )
    averaging_scale: float = _setting(
        8.0,
        (1, 1e9),
        "The policy comes from a running average of the table. At 8, that averages about the last "
        "eighth of a state's updates",
    )
    reward_step_size: float = _setting(
        0.03,
        (1e-6, 1),
        "On average cost, how fast the estimated reward per step moves. While it lags, the values "
        "of tried actions sink, which draws the agent to untried ones",
    )
    replay: int = _setting(
        0, (0, 100_000), "The updates that are replayed from stored transitions after each step"
    )
    episode_steps: int = _setting(20, (1, 10**12), "The time limit of an episode")
    longest_start: int = _setting(
        LARGEST_QUEUE,
        (0, LARGEST_QUEUE),
        "At a station, the longest queue that an episode starts with",
    )

    def default_steps(self, n_pairs: int) -> int:
        return min(max(100_000_000, 20_000 * n_pairs), 2_000_000_000)


@dataclass(frozen=True)
class ReplayRecipe(QLearningRecipe):
    """Replay meets the same transitions again and again, so it has little noise to average out."""

    epsilon: float = _changed(QLearningRecipe, "epsilon", 0.3)
    step_size_scale: float = _changed(QLearningRecipe, "step_size_scale", 30.0)
    step_size_floor: float = _changed(QLearningRecipe, "step_size_floor", 0.3)
    averaging_scale: float = _changed(QLearningRecipe, "averaging_scale", 100.0)
    reward_step_size: float = _changed(QLearningRecipe, "reward_step_size", 0.3)
    replay: int = _changed(QLearningRecipe, "replay", 200)

    def default_steps(self, n_pairs: int) -> int:
        """As many updates as without replay. It keeps each step, so it gets at most 10 million."""
        return min(super().default_steps(n_pairs) // (1 + self.replay), 10_000_000)


@dataclass(frozen=True)
class PSRLRecipe:
    """To explore, it sometimes pretends that a rarely tried action has a huge reward.

    A state that it has not learned takes the action of the nearest one that it has.
    """

    prior: float = _setting(
        2.0,
        (1e-3, 1000),
        "The weight of one imagined outcome of each state and action. A real one weighs 1",
    )
    episode_steps: int = _setting(
        2000, (1, 10**12), "The time limit of an episode. Each begins at the model's own start"
    )

    def default_steps(self, n_pairs: int) -> int:
        return min(max(100_000, 200 * n_pairs), 2_000_000)


@dataclass(frozen=True)
class PPORecipe:
    """A setting that SB3 has too keeps its name. The budget is rounded down to whole rollouts.

    Its time grows with the distinct states in a rollout, and with the square of an observation's
    size. On a corridor its default budget is 8.4 million steps.
    """

    n_envs: int = _setting(1024, (1, 65_536), "The number of envs that step together")
    n_steps: int = _setting(16, (16, 65_536), "The number of steps of each env in a rollout")
    group: int = _setting(
        4,
        (1, 65_536),
        "The number of envs that share their random arrivals. Each one's advantages are measured "
        "against its group's. 1 shares nothing",
    )
    fewest_rollouts: int = _setting(
        100,
        (1, 10**6),
        "A budget that is too small for this many rollouts gets fewer envs, a lower learning rate "
        "and a higher barrier. `run.settings` still shows the values asked for",
    )
    episode_rollouts: int = _setting(
        2,
        (1, 10**6),
        "Half the envs start in random states. Their episodes last this many rollouts",
    )
    long_episode_rollouts: int = _setting(
        16, (1, 10**6), "The same for the other half, which begin at the model's own start"
    )
    longest_start: int = _setting(
        32, (0, LARGEST_QUEUE), "At a station, the longest queue that an episode starts with"
    )
    layers: int = _setting(2, (1, 8), "The actor's hidden layers")
    hidden: int = _setting(64, (1, 4096), "The units in each of those layers")
    critic_hidden: int = _setting(128, (1, 4096), "The critic's random hidden units")
    critic_products: int = _setting(
        384, (0, 4096), "The maximum number of products of two features that the critic uses"
    )
    gae_lambda: float = _setting(
        0.8, (0, 1), "How far an advantage looks ahead before it trusts the critic"
    )
    minibatches: int = _setting(8, (1, 16), "The gradient steps in one pass over a rollout")
    n_epochs: int = _setting(1, (1, 1000), "The passes over each rollout")
    learning_rate: float = _setting(
        0.007, (1e-9, 1), "Adam's first step size, which falls evenly to 0"
    )
    barrier: float = _setting(
        0.002,
        (0, 10),
        "The weight of a log barrier, which keeps every action in use, as an entropy bonus does",
    )
    early_barrier: float = _setting(0.2, (0, 10), "An extra weight of that barrier, which fades")

    def default_steps(self, n_pairs: int) -> int:
        return 2**21


@dataclass(frozen=True)
class CorridorPPORecipe(PPORecipe):
    """A corridor mixes quickly and has more noise, so it looks less far ahead, in larger groups."""

    group: int = _changed(PPORecipe, "group", 8)
    gae_lambda: float = _changed(PPORecipe, "gae_lambda", 0.7)
    learning_rate: float = _changed(PPORecipe, "learning_rate", 0.015)
    barrier: float = _changed(PPORecipe, "barrier", 0.02)

    def default_steps(self, n_pairs: int) -> int:
        return 2**23


@dataclass(frozen=True)
class CorridorQLearningRecipe(QLearningRecipe):
    """The same for every size of corridor, so that the sizes can be compared.

    Many pairs are tried only a few times. While the reward per step lags, the untried ones draw
    the policy towards long queues. So here it follows at once.
    """

    step_size_scale: float = _changed(QLearningRecipe, "step_size_scale", 10.0)
    reward_step_size: float = _changed(QLearningRecipe, "reward_step_size", 1.0)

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
