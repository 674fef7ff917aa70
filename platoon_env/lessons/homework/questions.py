"""The homework's questions, and the numbers that make each student's sheet their own.

A teacher may grade with a later release than made the sheets. So a question's name never changes
its meaning, and a new field of `Numbers` needs a default.
"""

import random
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

import platoon_env as pe
from platoon_env import closed_form
from platoon_env.lessons.answers import Function, Number
from platoon_env.lessons.examples import DISPATCH, HOLD, dense, index, present, trap_policy
from platoon_env.lessons.exercises import lesson1, lesson6, lesson7
from platoon_env.lessons.models import Machine
from platoon_env.lessons.reading import EXACT, Tolerance

MARKING = Tolerance(relative=0.001, digits=3)


@dataclass(frozen=True)
class Numbers:
    """One student's numbers. A question's text names them in braces."""

    p: float
    q: float
    kappa: int
    queue: int
    threshold: int
    discount: float
    horizon: int
    alpha: float
    old_estimate: int
    hold_estimate: int
    dispatch_estimate: int

    @property
    def station(self) -> pe.Station:
        """The student's station."""
        return pe.Station(self.p, self.q, self.kappa, max_queue=32)


def draw_numbers(generator: random.Random) -> Numbers:
    """Platoons pass a little more often than trucks arrive, so that thresholds stay small."""
    p_percent = generator.randint(25, 65)
    return Numbers(
        p=p_percent / 100,
        q=(p_percent + generator.randint(3, 18)) / 100,
        kappa=generator.randint(8, 40),
        queue=generator.randint(3, 9),
        threshold=generator.randint(2, 4),
        discount=generator.randint(85, 96) / 100,
        horizon=generator.randint(30, 80),
        alpha=generator.randint(2, 8) / 20,
        old_estimate=generator.randint(10, 40),
        hold_estimate=generator.randint(41, 90),
        dispatch_estimate=generator.randint(41, 90),
    )


Answer = Callable[[Numbers], Number | Function]


class Question(NamedTuple):
    """One question. Each is worth one mark."""

    name: str  # the variable that holds the answer, and the column of marks
    lesson: int
    text: str  # Markdown
    exercise: Answer
    parameters: str | None = None  # if the answer is a function


QUESTIONS: dict[str, Question] = {}


def question(lesson: int, text: str, parameters: str | None = None) -> Callable[[Answer], Answer]:
    """Decorate the function that works out an answer. The question takes the function's name."""

    def add(answer: Answer) -> Answer:
        QUESTIONS[answer.__name__] = Question(answer.__name__, lesson, text, answer, parameters)
        return answer

    return add


@question(1, "There are {queue} trucks and no platoon. What does this slot cost if you dispatch?")
def slot_cost(numbers: Numbers) -> Number:
    right = dense(numbers.station).costs[index(numbers.queue, 0), DISPATCH]
    return Number("the slot's cost", right, EXACT)


@question(
    1,
    "In state `({queue}, 1)` you dispatch. What is the probability that the next state has "
    "one truck fewer than this one, and a platoon again?",
)
def transition(numbers: Numbers) -> Number:
    following = dense(numbers.station).transitions[index(numbers.queue, 1), DISPATCH]
    right = following[index(numbers.queue - 1, 1)]
    return Number("the probability", right, MARKING, may_be_percent=True)


@question(
    1,
    "Write the cost of any slot at your station, for queues of up to 32. Dispatching at an "
    "empty station does nothing.",
    parameters="queue, platoon, action",
)
def cost_of_any_slot(numbers: Numbers) -> Function:
    return lesson1.cost_function(numbers.station, "cost_of_any_slot")


@question(
    2,
    "Under threshold {threshold}, what share of slots end with {threshold} trucks left "
    "waiting, in the long run?",
)
def share_at_threshold(numbers: Numbers) -> Number:
    law = closed_form.stationary_law(numbers.p, numbers.q, numbers.threshold)
    return Number("the share of slots", law[-1], MARKING, may_be_percent=True)


@question(2, "What is $J({threshold})$, the average cost of threshold {threshold}?")
def average_cost(numbers: Numbers) -> Number:
    right = closed_form.average_cost(numbers.p, numbers.q, numbers.kappa, numbers.threshold)
    return Number("the average cost", right, MARKING)


@question(2, "Which threshold has the least average cost? If two tie, give the larger.")
def best_threshold(numbers: Numbers) -> Number:
    right = closed_form.optimal_threshold(numbers.p, numbers.q, numbers.kappa)
    return Number("the optimal threshold", right, EXACT)


@question(
    3,
    "Value iteration starts from $V_0 = 0$, with the discount {discount}. What is $Q_2$, the "
    "second sweep's cost, of holding in state `({queue}, 0)`?",
)
def backup(numbers: Numbers) -> Number:
    mdp = dense(numbers.station)
    second = mdp.action_costs(mdp.costs.min(axis=1), numbers.discount)
    return Number("the backup", second[index(numbers.queue, 0), HOLD], MARKING)


@question(3, "With the discount {discount}, what is the optimal value $V$ of state `({queue}, 0)`?")
def optimal_value(numbers: Numbers) -> Number:
    values = present(pe.solve(numbers.station, discount=numbers.discount).cost_to_go)
    return Number("the optimal value", values[numbers.queue, 0], MARKING)


@question(
    4,
    "Take the policy that is optimal with the discount {discount}. What is its gap on "
    "average cost?",
)
def discounting_gap(numbers: Numbers) -> Number:
    discounted = pe.solve(numbers.station, discount=numbers.discount)
    right = pe.evaluate(discounted, numbers.station).gap
    return Number("the gap", right, MARKING, may_be_percent=True)


@question(
    4,
    "The station is empty before the first slot's arrivals, and closes after {horizon} slots. "
    "With no discount, what is the least expected total cost?",
)
def closing_cost(numbers: Numbers) -> Number:
    right = pe.solve(numbers.station, horizon=numbers.horizon).cost
    return Number("the total cost", right, MARKING)


@question(
    5,
    "A Q-learner holds in state `({queue}, 0)`, for which its estimate is {old_estimate}. In "
    "the next state its estimates are {hold_estimate} for holding and {dispatch_estimate} "
    "for dispatching. With the discount {discount} and the step size {alpha}, what is its "
    "new estimate?",
)
def new_estimate(numbers: Numbers) -> Number:
    best_ahead = min(numbers.hold_estimate, numbers.dispatch_estimate)
    target = numbers.queue + numbers.discount * best_ahead
    right = numbers.old_estimate + numbers.alpha * (target - numbers.old_estimate)
    return Number("the new estimate", right, MARKING)


@question(
    5,
    "A policy sends a truck alone only when the station overflows. It joins every platoon, "
    "except when exactly {queue} trucks are there. What is its average cost?",
)
def trap_cost(numbers: Numbers) -> Number:
    policy = trap_policy(numbers.station, numbers.queue)
    return Number("the average cost", pe.evaluate(policy, numbers.station).cost, MARKING)


@question(
    6,
    "In some state, a policy dispatches with probability {alpha}. In one slot it holds there, "
    "and {hold_estimate} is still to pay. The baseline is {old_estimate}. What does this "
    "decision add to REINFORCE's sampled gradient?",
)
def sampled_term(numbers: Numbers) -> Number:
    exercise = lesson6.one_decision(numbers.alpha, numbers.hold_estimate, numbers.old_estimate)
    return replace(exercise, tolerance=MARKING)


@question(
    6,
    "At your station, an episode starts empty and lasts {horizon} slots. The policy tosses a "
    "coin in every state, so each $\\theta$ is 0. What is the exact derivative of the expected "
    "total cost by the $\\theta$ of state `({threshold}, 1)`?",
)
def true_gradient(numbers: Numbers) -> Number:
    coin = np.full((*numbers.station.shape, 2), 0.5)
    gradient = pe.policy_gradient(coin, numbers.station, horizon=numbers.horizon)
    return Number("the derivative", gradient[numbers.threshold, 1, DISPATCH], MARKING)


@question(
    7,
    "A machine is like the lesson's, but it is broken at wear {queue}, its wear goes up with "
    "probability {p}, and a repair costs {kappa}. What is its least average cost?",
)
def machine_cost(numbers: Numbers) -> Number:
    machine = Machine(wear_chance=numbers.p, repair_price=numbers.kappa, broken=numbers.queue)
    return Number("the least average cost", pe.solve(machine).cost, MARKING)


@question(
    7,
    "A corridor has {threshold} stations, each with a cap of {queue} and at most one free "
    "seat. Exactly how many entries does its table of $Q$ have?",
)
def table_entries(numbers: Numbers) -> Number:
    return lesson7.table_entries(stations=numbers.threshold, max_queue=numbers.queue)
