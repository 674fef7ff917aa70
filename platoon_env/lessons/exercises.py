"""How each exercise is checked, and its hint. Every answer is computed."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

import platoon_env as pe

STATION = pe.Station(p=0.45, q=0.65, kappa=20)
EASY = pe.Station(p=0.4, q=0.8, kappa=5)


def _equals(expected: Callable[[], Any]) -> Callable[[Any], Any]:
    def is_right(answer: Any) -> Any:
        given, right = np.asarray(answer, float), np.asarray(expected(), float)
        return given.shape == right.shape and np.allclose(given, right, rtol=1e-9, atol=1e-12)

    return is_right


def _index(queue: int, platoon: int) -> int:
    return 2 * queue + platoon


def _slot_cost(cost: Any) -> Any:
    costs = STATION.to_arrays().costs
    return [
        cost(queue, platoon, action) == costs[_index(queue, platoon), action]
        for queue, platoon, action in np.ndindex(10, 2, 2)
    ]


def _stationary_law(law: Any) -> Any:
    return [
        _equals(lambda case=case: pe.closed_form.stationary_law(*case))(law(*case))  # type: ignore[misc]
        for case in ((0.45, 0.65, 4), (0.5, 0.5, 3), (0.7, 0.3, 6), (0.2, 0.9, 0))
    ]


def _backup(backup: Any) -> Any:
    """Try it on values that are no fixed point, so that doing nothing is not right."""
    transitions, costs, _, _ = STATION.to_arrays()
    values = np.random.default_rng(0).uniform(0, 50, len(costs))
    expected = (costs + 0.9 * (transitions @ values).reshape(costs.shape)).min(axis=1)
    return _equals(lambda: expected)(backup(values, 0.9))


def _first_optimal_iterate() -> int:
    steps = pe.iterates(STATION)
    return next(step.iterations for step in steps if pe.evaluate(step, STATION).is_optimal)


def _shortest_horizon() -> int:
    unbounded = pe.Station(0.45, 0.65, 20, max_queue=None)
    return next(
        n for n in range(1, 100) if min(pe.solve(unbounded, horizon=n).thresholds or []) < math.inf
    )


def _is_hidden_trap(policy: Any) -> bool:
    in_the_long_run, in_an_episode = (
        pe.evaluate(policy, EASY),
        pe.evaluate(policy, EASY, horizon=1000),
    )
    return in_the_long_run.gap > 10 and in_an_episode.gap < 0.05


def _update(update: Any) -> Any:
    cases = np.random.default_rng(0).uniform(0, 1, (5, 6))
    return [
        math.isclose(
            update(old, cost, np.array([hold, send]), discount, step),
            old + step * (cost + discount * min(hold, send) - old),
        )
        for old, cost, hold, send, discount, step in cases
    ]


EXERCISES: dict[str, tuple[Callable[[Any], Any], str]] = {
    "1a": (
        _equals(lambda: STATION.to_arrays().costs[_index(3, 0), 1]),
        "Count the trucks that stay behind, then add the price of leaving alone.",
    ),
    "1b": (
        _equals(lambda: STATION.to_arrays().transitions[2 * _index(3, 1) + 1, _index(3, 0)]),
        "Two trucks stay. What must arrive next, and what must not pass?",
    ),
    "1c": (_slot_cost, "Check the empty station: there, a dispatch is a hold."),
    "2a": (_stationary_law, "Return m + 1 numbers in the ratios 1, A, A**2, ... that sum to 1."),
    "2b": (
        _equals(lambda: pe.closed_form.average_cost(0.5, 0.5, 10, 2)),
        "With p = q the three queue lengths are equally likely. Give the fraction, not a rounding.",
    ),
    "2c": (
        _equals(lambda: pe.closed_form.breakpoint(0.5, 0.5, 1)),
        "Write J(1) and J(2) with kappa as an unknown, and set them equal.",
    ),
    "3a": (_backup, "Add the costs to the discounted next values, then take each row's least."),
    "3b": (
        _equals(_first_optimal_iterate),
        "Loop over pe.iterates(station), and grade each with pe.evaluate.",
    ),
    "4a": (
        lambda b: [
            pe.solve(pe.Station(0.45, 0.65, 50, None), discount=discount).threshold == math.inf
            for discount in (b, b + 1e-9)
        ] == [True, False],
        "Set the cost of a truck that waits for ever equal to kappa.",
    ),
    "4b": (
        _equals(_shortest_horizon),
        "With n slots left, a truck that stays costs at most n. A tie is a hold.",
    ),
    "4c": (
        _equals(lambda: pe.evaluate(pe.solve(STATION, discount=0.95), STATION).gap),
        "Solve with the discount, then evaluate that solution without it, and take .gap.",
    ),
    "5a": (_update, "These are costs, so the best next action has the least."),
    "5b": (
        _is_hidden_trap,
        "Never dispatch alone, and let a platoon pass at one length that is very rarely reached.",
    ),
}  # fmt: skip
