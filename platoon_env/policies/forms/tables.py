"""Policies that go by the true state: arrays, dicts, and rules such as thresholds."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from platoon_env.core.criterion import Criterion
from platoon_env.core.mdp import MDP
from platoon_env.core.problem import Problem
from platoon_env.models.kinds import n_stations_of
from platoon_env.models.space import StateSpace
from platoon_env.models.wording import about_max_queue
from platoon_env.policies.forms.answers import GREEDY, Decoder, as_array
from platoon_env.policies.forms.policy import FORMS
from platoon_env.utils import checks
from platoon_env.utils.types import Array


def with_and_without_slot(problem: Problem) -> list[Problem]:
    """The problems whose states a policy may be written for: without a horizon, then with it."""
    return [problem] if problem.criterion.horizon is None else [problem.with_horizon(None), problem]


class ByState(ABC):
    """A policy that goes by the true state, and so writes its own table."""

    form = "a table"
    masked: bool | None = False  # as in `Policy`. A rule leaves masked actions to the model
    has_scores = False
    made_for: Criterion | None = None  # if it is a result's

    @abstractmethod
    def table(self, problem: Problem) -> Array:
        """Its choices by row. With a horizon, they may be those of `problem.stationary`."""


class Unmasked(np.ndarray[Any, Any]):
    """An array of probabilities that is known not to be a masked actor's."""


class Table(ByState):
    """An array, a list or a dict. What it holds for a terminal state is never looked at."""

    def __init__(self, given: Any) -> None:
        self.given = given

    def table(self, problem: Problem) -> Array:
        horizon = self.made_for and self.made_for.horizon
        if horizon not in (None, problem.criterion.horizon):
            raise ValueError(
                f"{self.form} goes by the slots of its horizon: pass horizon={horizon}"
            )
        candidates = with_and_without_slot(problem)
        if isinstance(self.given, Mapping):
            shown, entries = self._entries_of_dict(candidates)
        else:
            shown, entries = self._entries_of_array(candidates)
        live = np.flatnonzero(~shown.dynamics.terminal)
        if not len(live):
            return np.zeros(shown.space.n_states, np.int32)
        decoder = decoder_for(shown, live)
        is_mixed = entries.dtype == object
        choices = decoder.each(entries.tolist()) if is_mixed else decoder.batch(entries)
        return in_every_state(choices, live, shown.space.n_states)

    def _entries_of_dict(self, candidates: list[Problem]) -> tuple[Problem, Array]:
        given = copy.copy(self.given)  # a defaultdict would gain keys
        by_index = not isinstance(next(iter(given), ()), tuple)
        fitting = (one for one in candidates if not _strangers(given, one.grid, by_index))
        shown = next(fitting, candidates[-1])
        for key in _strangers(given, shown.grid, by_index):
            raise ValueError(
                f"the policy's key {key!r} is no state, as ({', '.join(shown.grid.axes)}) or as "
                "its index. If the keys are observations, pass an env and a function of them."
                + about_max_queue(shown.model)
            )
        states = shown.space.states(np.flatnonzero(~shown.dynamics.terminal))
        keys = shown.space.indices(states).tolist() if by_index else map(tuple, states.tolist())
        try:
            return shown, np.fromiter((given[key] for key in keys), object)
        except KeyError as error:
            raise ValueError(
                f"the policy has no entry for the state {error}. A dict needs one for each state "
                f"that is not terminal, by ({', '.join(shown.grid.axes)}) or by its index."
                + about_max_queue(shown.model)
            ) from None

    def _entries_of_array(self, candidates: list[Problem]) -> tuple[Problem, Array]:
        try:
            array = as_array(self.given)
        except ValueError:
            array = np.array(self.given, object)
        if array.dtype.kind not in "iubf":
            array = np.array(self.given, object)
        if array.ndim == 0:
            raise TypeError(checks.complaint("policy", FORMS, array.tolist()))
        endless = candidates[0]
        lacks_one = isinstance(endless.model, MDP) and len(array) == endless.space.n_states - 1
        if lacks_one and endless.dynamics.terminal[-1]:  # the end that `MDP.from_env` may add
            array = np.concatenate([array, array[-1:]])

        n_actions, n_stations = endless.space.n_actions, n_stations_of(endless.model)
        last_axes: list[tuple[int, ...]] = [(), (n_actions,)]
        last_axes = last_axes[::-1] if array.dtype.kind == "f" else last_axes
        for last in [*last_axes, (n_stations,)]:
            for shown in reversed(candidates):
                space = shown.space
                if array.shape in ((*space.shape, *last), (space.grid_size, *last)):
                    entries = space.by_row(array.reshape(*space.shape, *last))
                    terminal = shown.dynamics.terminal
                    return shown, entries[~terminal] if terminal.any() else entries
        raise _does_not_fit(array, candidates[-1])


def _strangers(given: Mapping[Any, Any], grid: StateSpace, by_index: bool) -> list[Any]:
    """The keys that are not states of this grid."""
    sizes = (grid.grid_size,) if by_index else grid.shape

    def is_state(entries: Any) -> bool:
        if not isinstance(entries, tuple) or len(entries) != len(sizes):
            return False
        pairs = zip(entries, sizes, strict=True)
        return all(
            isinstance(one, Real) and one % 1 == 0 and 0 <= float(one) < n for one, n in pairs
        )

    return [key for key in given if not is_state((key,) if by_index else key)]


def _does_not_fit(array: Array, problem: Problem) -> ValueError:
    space, n_stations = problem.space, n_stations_of(problem.model)
    by_station = f" Its last axis may also have an entry for each of {n_stations} stations."
    return ValueError(
        f"a policy array of shape {array.shape} does not fit this model: it needs actions in the "
        f"shape {space.shape} or ({space.grid_size},), or probabilities with one more axis of "
        f"{space.n_actions}.{by_station if n_stations else ''}{about_max_queue(problem.model)} "
        + GREEDY
    )


def decoder_for(problem: Problem, rows: Array) -> Decoder:
    """For the answers in these states."""
    space, n_stations = problem.space, n_stations_of(problem.model)
    return Decoder(space.n_actions, n_stations, lambda i: f"in state {space.state(rows[i])}")


def in_every_state(choices: Array, live: Array, n_states: int) -> Array:
    """The choices of the `live` states, with action 0 in the others."""
    if len(live) == n_states:
        return choices
    everywhere = np.zeros((n_states, *choices.shape[1:]), choices.dtype)
    if choices.ndim > 1:
        everywhere[..., 0] = 1
    everywhere[live] = choices
    return everywhere
