"""From an env's `initial_...` arguments and a reset's options to where an episode starts."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from platoon_env.core.initial import InitialDistribution
from platoon_env.models.kinds import has_corridor_rules, has_trucks, is_station
from platoon_env.models.space import StateSpace
from platoon_env.utils import checks
from platoon_env.utils.types import Ints

Given = tuple[str, Any]  # a name for messages, and a value


def chosen_by_options(config: Any, options: Mapping[str, Any]) -> InitialDistribution | None:
    """None if the options choose no start. Those that are not ours belong to other libraries."""
    names = ["state", "queue", "slot"] if has_trucks(config.model) else ["state"]
    for name in config.argument_names.intersection(options).difference(names):
        raise ValueError(f"reset has no option {name!r}, since {why_fixed(name)}")
    chosen = {name: options[name] for name in names if name in options}
    return initial_for(config, chosen) if chosen else None


def initial_for(config: Any, options: Mapping[str, Any]) -> InitialDistribution:
    """`config` is the env's `EnvConfig`. An option comes before the argument of that name."""

    def given(what: str, default: Any = 0) -> Given:
        if what in options and (what != "slot" or grid.has_slots):
            return f'options["{what}"]', options[what]
        return f"initial_{what}", config.initial_arguments.get(f"initial_{what}", default)

    model, grid = config.model, config.grid
    name, state = given("state", None)
    if has_trucks(model) and (state is None or options.keys() & {"queue", "slot"}):
        queue, slot = given("queue"), given("slot")
        queues, slots = _queue_spans(model, *queue), _span(*slot, grid.slots)
        return _from_ranges(model, _in_words(queue, slot), slots, queues, range(1))
    if state is None:
        return InitialDistribution()
    if not (isinstance(state, str) and state == "any"):
        state = grid.checked(name, state)
        return _from_states(config, f"{name}={state}", np.array([state]))
    if has_corridor_rules(model):  # which has too many states to list
        queues = [range(model.max_queue + 1)] * len(model.p)
        seats = range(model.seats + 1)
        return _from_ranges(model, f'{name}="any"', range(grid.slots), queues, seats)
    problem = config.problem
    is_reachable = problem.stationary.tables().reachable(config.horizon)
    states = problem.space.states(np.flatnonzero(is_reachable & ~problem.dynamics.terminal))
    return _from_states(config, f'{name}="any"', states[np.argsort(problem.space.indices(states))])


def _from_ranges(
    model: Any, words: str, slots: range, queues: list[range], seats: range
) -> InitialDistribution:
    if all(span == range(1) for span in (slots, *queues, seats)):
        return InitialDistribution(words)
    ranges = (slots, queues[0]), *((seats, span) for span in queues[1:])
    # Only our own corridor has a draw for each station: see `EnvConfig.n_reset_draws`.
    return InitialDistribution(
        words, ranges=ranges if has_corridor_rules(model) else (sum(ranges, ()),)
    )


def _from_states(config: Any, words: str, states: Ints) -> InitialDistribution:
    if not len(states) or config.stepper.is_terminal(config.stepper.batch_of(states[:1]))[0]:
        raise ValueError(f"an episode must start in a state that is not terminal: {words}")
    return InitialDistribution(words, states)


def exploring_starts(model: Any, grid: StateSpace, longest: int) -> dict[str, Any]:
    """Env arguments that start a learner anywhere, with a queue of at most `longest`."""
    if not has_trucks(model):
        return {"initial_state": "any"}
    queue = [0, min(longest, model.max_queue)]
    slots = {"initial_slot": [0, grid.slots - 1]} if grid.has_slots else {}
    return {"initial_queue": queue if is_station(model) else [queue] * len(model.p), **slots}


def _span(name: str, value: Any, size: int) -> range:
    """A number, or `[low, high]` with both ends."""
    if not isinstance(value, list | tuple) and np.ndim(value) == 0:
        only = checks.integer(name, value[()] if hasattr(value, "shape") else value, 0, size - 1)
        return range(only, only + 1)
    allowed = "an integer, or [low, high]"
    if len(checks.entries(name, value, allowed)) != 2:
        raise ValueError(checks.complaint(name, allowed, value))
    low = checks.integer(f"{name}[0]", value[0], 0, size - 1)
    return range(low, checks.integer(f"{name}[1]", value[1], low, size - 1) + 1)


def _queue_spans(model: Any, name: str, value: Any) -> list[range]:
    """A number or `[low, high]`. A corridor may have a list with one of those for each station."""
    size = model.max_queue + 1
    if is_station(model):
        return [_span(name, value, size)]
    n = len(model.p)
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(value, list | tuple):
        return [_span(name, value, size)] * n
    is_pair = len(value) == 2 and not any(isinstance(one, list | tuple) for one in value)
    if is_pair and n == 2 and value[0] != value[1]:
        first, second = value
        raise ValueError(
            f"with two stations, {name}={value!r} could be a range or a queue for each: write "
            f"{[[first, second]] * 2} for a range, or else {[[first] * 2, [second] * 2]}"
        )
    if is_pair:
        return [_span(name, value, size)] * n
    if len(value) != n:
        allowed = f"an integer, [low, high], or a list with one of those for each of {n} stations"
        raise ValueError(checks.complaint(name, allowed, value))
    return [_span(f"{name}[{i}]", one, size) for i, one in enumerate(value)]


def _in_words(*named_values: Given) -> str:
    """Those of an env's start arguments that are not 0."""
    chosen = [(name, np.asarray(value, object).tolist()) for name, value in named_values]
    return ", ".join(f"{name}={value}" for name, value in chosen if value != 0)


def why_fixed(name: str) -> str:
    """For an attempt to change one of an env's arguments, by a reset's option or otherwise."""
    advice = (
        "To change a station's p, q or kappa during training, call a PlatoonFamily-v0 env's "
        'reset(options={"station": pe.Station(...)})'
    )
    if name.startswith("initial_"):
        advice = (
            f'To choose one start, use reset(options={{"{name.removeprefix("initial_")}": ...}})'
        )
    return f"an env's {name} is fixed once it is made: make a new env. {advice}"
