"""What the single and the vector env share: checked arguments, starts and actions."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from platoon_env.stations.base import BaseStation
from platoon_env.stations.observations import OBS_TYPES
from platoon_env.stations.problem import Criterion
from platoon_env.stations.tables import Tables
from platoon_env.utils import checks
from platoon_env.utils.kernels import helper

RENDER_MODES = ("ansi", "rgb_array", "human")
FRAMES_A_SECOND = 3
# The last key tells `env_attribute` that it is safe to ask a worker process for our attributes.
METADATA = {"render_modes": list(RENDER_MODES), "render_fps": FRAMES_A_SECOND, "platoon_env": True}

Starts = tuple[int, int, int, int]  # the first queue and how many, the first slot and how many


@dataclass(frozen=True)
class Setup:
    station: BaseStation
    horizon: int | None = None
    obs_type: str = "state"
    initial_queue: Any = field(default=0, compare=False)
    initial_slot: Any = field(default=0, compare=False)
    render_mode: str | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        Criterion(horizon=self.horizon)
        checks.choice("obs_type", self.obs_type, OBS_TYPES)
        if self.render_mode is not None:
            checks.choice("render_mode", self.render_mode, RENDER_MODES)
        self.starts()

    @cached_property
    def tables(self) -> Tables:
        return self.station._tables(self.horizon)

    def starts(self, options: Any = None) -> Starts:
        """Where an episode may start. Options that are not ours belong to other libraries."""
        if options is None:
            return self._usual_starts
        if not isinstance(options, dict):
            raise TypeError(checks.complaint("options", "a dict or None", options))
        queue, slot = self._usual_starts[:2], self._usual_starts[2:]
        if "queue" in options:
            queue = _span('options["queue"]', options["queue"], self.tables.width)
        if "slot" in options and self.tables.has_slots:
            slot = _span('options["slot"]', options["slot"], self.tables.slots)
        return *queue, *slot

    @cached_property
    def _usual_starts(self) -> Starts:
        return (
            *_span("initial_queue", self.initial_queue, self.tables.width),
            *_span("initial_slot", self.initial_slot, self.tables.slots),
        )

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "tables"}

    def __deepcopy__(self, memo: Any) -> "Setup":
        return self


def _span(name: str, value: Any, size: int) -> tuple[int, int]:
    if not isinstance(value, list | tuple) and np.ndim(value) == 0:
        return checks.integer(name, value[()] if hasattr(value, "shape") else value, 0, size - 1), 1
    allowed = "an integer, or [low, high]"
    if len(checks.entries(name, value, allowed)) != 2:
        raise ValueError(checks.complaint(name, allowed, value))
    low = checks.integer(f"{name}[0]", value[0], 0, size - 1)
    return low, checks.integer(f"{name}[1]", value[1], low, size - 1) - low + 1


@helper
def start_of(starts: Starts, draw: float) -> tuple[int, int]:
    """The queue and the slot that one uniform draw picks.

    Every reset makes this draw, even with nothing to choose, so traffic never depends on starts.
    """
    first_queue, queues, first_slot, slots = starts
    pick = int(draw * (queues * slots))
    return first_queue + pick % queues, first_slot + pick // queues


def checked_action(action: Any, n_actions: int) -> int:
    if getattr(action, "shape", None) == ():  # NumPy scalars, and SB3's 0-d arrays
        action = action.item()
    action = int(action) if isinstance(action, bool) else action
    return checks.integer("action", action, 0, n_actions - 1)
