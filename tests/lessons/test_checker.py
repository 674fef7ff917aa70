"""The checker takes right answers as students write them, and explains wrong ones."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import platoon_env as pe
from platoon_env.lessons import check
from platoon_env.lessons.answers import Function, Number
from platoon_env.lessons.exercises import all_exercises

pytestmark = pytest.mark.slow

TRANSITIONS, COSTS, MASKS, _ = pe.Station().to_arrays()
P = TRANSITIONS.toarray().reshape(68, 2, 68)


def weights(p, q, m):
    return [(p * (1 - q) / ((1 - p) * q)) ** x for x in range(m + 1)]


def law(p, q, m):
    return [weight / sum(weights(p, q, m)) for weight in weights(p, q, m)]


def loop_over_sparse_rows(values, discount):
    """Each entry is an array of one number, since a sparse row times a vector is that."""
    return [
        min(COSTS[s, a] + discount * (TRANSITIONS[2 * s + a] @ values) for a in (0, 1))
        for s in range(68)
    ]


def overwrite_when_done(values, discount):
    values[:] = (COSTS + discount * P @ values).min(axis=1)
    return values


def overwrite_on_the_way(values, discount):
    for state in range(68):
        values[state] = min(COSTS[state] + discount * P[state] @ values)
    return values


def masked(values, discount):
    return np.where(MASKS, COSTS + discount * P @ values, np.inf).min(axis=1).reshape(34, 2)


def trap_table(dtype, trap=20):
    table = np.zeros((34, 2), dtype)
    table[:, 1] = 1
    table[trap, 1] = 0
    return table


def pay_backwards(costs):
    for slot in reversed(range(len(costs) - 1)):
        costs[slot] += costs[slot + 1]
    return costs


def pay_recursively(costs):
    return [sum(costs), *pay_recursively(costs[1:])] if costs else []


def forgets_to_hold(state):
    if state[1] == 1 and state[0] != 20:
        return 1


def shop(lost=4, order_when_full=False, buys=0.4, lowest=0):
    """With an afterstate that is not the solution's."""

    class Shop(pe.Model):
        axes = {"stock": 4}  # noqa: RUF012
        actions = ("wait", "order")
        start = (3, 0)

        def decide(self, state, action):
            if state == (3,) and action and not order_when_full:
                return None
            return 7 if action else state[0] or lost, (state[0], action)

        def arrivals(self, afterstate):
            stock = 3 if afterstate[1] else afterstate[0]
            return [(buys, (max(stock - 1, lowest),)), (1 - buys, (stock,))]

    return Shop()


RIGHT = {
    "1a": [22, 22.0, "22", np.int64(22), np.array([22])],
    "1b": [0.158, 0.157, 0.16, 0.45 * 0.35, "15.75%", 15.75, Fraction(63, 400), Decimal("0.1575")],
    "1c": [lambda n, seat, a: n if a == 0 or n == 0 else n - 1 + (0 if seat else 20)],
    "2a": [
        law,
        lambda *given: np.round(law(*given), 3),
        lambda *given: dict(enumerate(law(*given))),
        lambda *given: (share for share in law(*given)),
    ],
    "2b": [1.83333333, 1.83, 1.8, "11/6", Fraction(11, 6), 1 + 10 * 0.25 * 0.33],
    "2c": [12, 11.999999999999998],
    "2d": [3 / 7, 0.43, "42.9 %"],
    "3a": [loop_over_sparse_rows, overwrite_when_done, masked],
    "3b": [3],
    "3c": [5.772, 5.77],
    "4a": [0.98, "49/50", 1 - 1 / 50],
    "4b": [21],
    "4c": [0.0219, 0.022, "2.19%", 2.19, (0.7875 - 0.7706) / 0.7706],
    "5a": [lambda old, c, ahead, b, alpha: (1 - alpha) * old + alpha * (c + b * ahead.min())],
    "5b": [
        lambda queue, platoon: platoon == 1 and queue != 20,
        lambda queue, platoon=0: float(platoon and queue != 20),
        lambda state: int(state[1] and state != (20, 1)),
        lambda state: int(state[1] and state.tolist() != [20, 1]),
        trap_table(int),
        trap_table(float),
        trap_table(bool).tolist(),
        trap_table(int).ravel(),
        dict(np.ndenumerate(trap_table(int))),
    ],
    "5c": [lambda c, ahead, b, terminated, truncated: c + (1 - terminated) * b * min(ahead)],
    "6a": [8, -0.8 * -10],
    "6b": [
        lambda costs: costs[::-1].cumsum()[::-1],
        pay_backwards,
        lambda costs: [costs.pop(0) + sum(costs) for _ in range(len(costs))],
        pay_recursively,
    ],
    "6c": [0.0891, 0.089, 9 * 0.99 * 0.01],
    "6d": [lambda r, a: r * a * (r * a >= np.clip(r, 0.8, 1.2) * a)],
    "7a": [4.5, "9/2"],
    "7b": [shop(), type(shop())],
    "7c": [2_560_000, 2.56e6],
    "7d": [6.612, 6.6],
}


@pytest.mark.parametrize(
    ("exercise", "answer"), [(key, answer) for key, forms in RIGHT.items() for answer in forms]
)
def test_right_answers_in_students_forms(exercise, answer, capsys):
    assert check(exercise, answer) is True
    assert capsys.readouterr().out.startswith(f"{exercise}: correct!")


@pytest.mark.parametrize(
    ("exercise", "answer", "expected"),
    [
        ("1a", 23, "state (3, 0):\n    yours: 23\n    right: 22\nThe truck that leaves"),
        ("1a", 22.05, "right: 22"),
        ("1b", 0.2, "right: 0.1575"),
        ("1b", 0.15, "right: 0.1575"),
        ("1b", (0, 158), "with a point"),
        ("1b", float("nan"), "yours: nan"),
        ("1c", lambda n, s, a: n - a + 20 * a * (1 - s), "(queue=0, platoon=0, action=1):"),
        ("1c", lambda n, s, a: n - a, "action=1):\n    yours: 0\n    right: 20"),
        ("1c", lambda n, s, a: None, "return missing"),
        ("1c", lambda n, s, a: n / a, "at the line: "),
        ("1c", 22, "the function itself"),
        ("2a", weights, "f(0):\n    yours: 1\n    right: 0.6117"),
        ("2a", lambda p, q, m: law(p, q, m - 1), "yours: 2\n    right: 3\nFrom 0 to m"),
        ("2b", 1.75, "That is J(1)"),
        ("3a", overwrite_on_the_way, "fill a new array"),
        ("3a", lambda v, b: (COSTS + P @ v).min(axis=1), "The discount is missing"),
        ("3a", lambda v, b: COSTS.min(axis=1), "in state 0, which is (0, 0)"),
        ("3a", lambda v, b: (COSTS + b * P @ v)[:, 0], "which is (1, 1)"),
        ("3a", lambda v, b: float(np.dot(TRANSITIONS[0], v)), "sparse matrix"),
        ("3b", 4, "on `busy`"),
        ("3c", 5.8, "The discount is missing"),
        ("4a", 0.979, "right: 0.98"),
        ("4a", 0.981, "right: 0.98"),
        ("4b", 20, "a tie"),
        ("4c", 0, "with no discount"),
        ("5a", lambda o, c, n, b, a: o + a * (c + b * max(n) - o), "the best is the least"),
        (
            "5c",
            lambda c, ahead, b, over, cut: c + (not (over or cut)) * b * min(ahead),
            "still wait",
        ),
        ("5c", lambda c, ahead, b, over, cut: c + b * min(ahead), "nothing lies ahead"),
        ("5b", lambda queue, platoon: platoon, "It has no trap"),
        ("5b", forgets_to_hold, "None in (0, 0). Is a return missing?"),
        ("5b", lambda queue, platoon: forgets_to_hold((queue, platoon)), "Is a return missing?"),
        ("5a", lambda o, c, n, b, a: o + a * (c + b * n.max() - o), "the best is the least"),
        ("7d", 1.467, "Add the garage"),
        ("5b", trap_table(int, trap=4), "a trap at 4"),
        ("4c", 0.02, "Give more digits"),
        ("1b", "0,158", "with a point"),
        ("2a", lambda p, q, m: law(p, q, m) if p != q else 1 / 0, "0 when p = q"),
        ("6a", -40, "Take the baseline off"),
        ("6b", np.cumsum, "paid so far"),
        ("6c", 9, "the derivative by pi"),
        ("6d", lambda r, a: r * a * (0.8 < r < 1.2), "still pushes"),
        ("6d", lambda r, a: np.clip(r, 0.8, 1.2) * a, "nothing at all"),
        ("7a", 1.5, "Add the repairs"),
        ("7b", shop(lost=10), '"wait" with a stock of 0:\n    yours: 10\n    right: 4'),
        ("7b", shop(order_when_full=True), '"order" with a stock of 3 is not allowed'),
        ("7b", shop(buys=0.6), "right: 2 with probability 0.4, 3 with probability 0.6"),
        ("7b", shop(lowest=-1), "(-1,)"),
        ("7c", 160_000, "Those are the states"),
    ],
)
def test_a_wrong_answer_gets_its_own_failing_case(exercise, answer, expected, capsys):
    assert check(exercise, answer) is False
    printed = capsys.readouterr().out
    assert printed.startswith(f"{exercise}: not yet.") and expected in printed


@pytest.mark.parametrize("exercise", all_exercises())
def test_nonsense_is_wrong_and_never_raises(exercise, capsys):
    for nonsense in (0.5, "x", "1/0", [], {1, 2}, 10**400, object(), 1j, lambda *given: 1 / 0):
        assert not check(exercise, nonsense)
        assert "not yet" in capsys.readouterr().out


@pytest.mark.parametrize("exercise", all_exercises())
def test_no_known_slip_counts_as_right(exercise):
    judge = all_exercises()[exercise]
    assert judge.judge(-12345).right is False
    if isinstance(judge, Number):
        assert not any(judge.judge(slip.value).right for slip in judge.slips)
    elif isinstance(judge, Function):
        assert all(case.judge(case.right).right for case in judge.cases)


@pytest.mark.parametrize("exercise", ["1c", "2a", "3a", "5a", "5b", "6b", "6d"])
def test_an_untouched_function_is_known_by_what_it_returns(exercise, capsys):
    def untouched(*given):
        """However long its bytecode is."""
        started = [argument for argument in given if argument is not None]
        return ... if started else 0

    assert not check(exercise, untouched)
    assert "not answered yet" in capsys.readouterr().out


def test_an_unknown_exercise_is_refused():
    with pytest.raises(ValueError, match="exercise must be one of '1a'"):
        check("9z", 1)


@pytest.mark.parametrize(
    ("policy", "advice"),
    [
        (lambda queue, platoon: int(platoon and queue != 20), "`queue, platoon = state`"),
        (lambda queue, platoon=0: int(platoon and queue != 20), "`queue, platoon = state`"),
        (lambda state: 0 if state == (20, 1) else state[1], "`state = tuple(state)`"),
    ],
)
def test_a_trap_that_evaluate_would_refuse_has_its_slip_named(policy, advice, capsys):
    assert check("5b", policy) and advice in capsys.readouterr().out
