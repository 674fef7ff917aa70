"""Each agent's settings, as data that is saved with its runs. One recipe serves every station."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from platoon_env.stations.base import LARGEST_QUEUE
from platoon_env.utils import checks


def _setting(default: Any, low: float, high: float) -> Any:
    return field(default=default, metadata={"range": (low, high)})


@dataclass(frozen=True)
class QLearningRecipe:
    """A pair's n-th update has the step size `s / (s - 1 + n)`, where `s` is `step_size_scale`.

    Short episodes that start anywhere keep long queues in practice, which is what prevents traps.
    """

    epsilon: float = _setting(0.3, 0, 1)
    step_size_scale: float = _setting(30.0, 1, 1e9)
    episode_steps: int = _setting(20, 1, 10**12)
    longest_start: int = _setting(LARGEST_QUEUE, 0, LARGEST_QUEUE)

    def default_steps(self, n_pairs: int) -> int:
        return min(max(100_000_000, 20_000 * n_pairs), 2_000_000_000)


@dataclass(frozen=True)
class PPORecipe:
    """Names as in SB3. A budget too small for `fewest_rollouts` rollouts gets fewer envs.

    Episodes start with up to `longest_start` trucks, or in one env of `far_every`, `far_start`.
    Much longer queues than that would drown the other rewards in their noise.
    """

    n_envs: int = _setting(1024, 1, 65_536)
    n_steps: int = _setting(16, 16, 65_536)
    fewest_rollouts: int = _setting(100, 1, 10**6)
    minibatches: int = _setting(8, 1, 8)
    n_epochs: int = _setting(1, 1, 1000)
    hidden: int = _setting(32, 1, 4096)
    gae_lambda: float = _setting(0.8, 0, 1)
    ent_coef: float = _setting(0.02, 0, 10)
    early_ent_coef: float = _setting(0.3, 0, 10)
    learning_rate: float = _setting(0.01, 1e-9, 1)
    reward_scale: float = _setting(0.2, 1e-9, 1000)
    anchor: float = _setting(0.05, 0, 1)
    episode_steps: int = _setting(32, 1, 10**12)
    longest_start: int = _setting(12, 0, LARGEST_QUEUE)
    far_start: int = _setting(32, 0, LARGEST_QUEUE)
    far_every: int = _setting(8, 1, 65_536)

    def default_steps(self, n_pairs: int) -> int:
        return 6 * 2**20


RECIPES: dict[str, type[QLearningRecipe | PPORecipe]] = {
    "q-learning": QLearningRecipe,
    "ppo": PPORecipe,
}


def recipe_of(agent: str, settings: Any) -> QLearningRecipe | PPORecipe:
    if not isinstance(settings, Mapping | None):
        raise TypeError(checks.complaint("settings", "a dict, or None", settings))
    known, values = {setting.name: setting for setting in fields(RECIPES[agent])}, {}
    for name, value in (settings or {}).items():
        setting = known[checks.choice(f"a setting of {agent}", name, known)]
        check: Any = checks.integer if setting.type is int else checks.real
        values[name] = check(name, value, *setting.metadata["range"])
    return RECIPES[agent](**values)
