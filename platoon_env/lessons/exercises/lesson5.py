"""Lesson 5: Q-learning's update, a trap, and the target at an episode's end."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import platoon_env as pe
from platoon_env.lessons.answers import (
    RIGHT,
    UNANSWERED,
    Case,
    Exercise,
    Function,
    Rule,
    Slip,
    Verdict,
    call_text,
)
from platoon_env.lessons.examples import EASY
from platoon_env.utils.text import percent


def exercises() -> dict[str, Exercise]:
    """The exercises, by id."""
    updates = [
        _update_case(old=10.0, cost=2.0, ahead=[20.0, 30.0], discount=0.9, alpha=0.1),
        _update_case(old=7.0, cost=21.0, ahead=[15.0, 4.0], discount=0.5, alpha=0.25),
        _update_case(old=0.0, cost=0.0, ahead=[3.0, 8.0], discount=0.99, alpha=1.0),
    ]
    targets = [
        _target_case(cost=2.0, ahead=[20.0, 30.0], terminated=False, truncated=False),
        _target_case(cost=3.0, ahead=[15.0, 10.0], terminated=False, truncated=True),
        _target_case(cost=4.0, ahead=[5.0, 8.0], terminated=True, truncated=False),
        _target_case(cost=1.0, ahead=[7.0, 6.0], terminated=True, truncated=True),
    ]
    return {"5a": Function(updates), "5b": Rule(_judge_trap), "5c": Function(targets)}


def _update_case(
    old: float, cost: float, ahead: list[float], discount: float, alpha: float
) -> Case:
    def moved_towards(target: float) -> float:
        return old + alpha * (target - old)

    target = cost + discount * min(ahead)
    slips = [
        Slip(
            moved_towards(cost + discount * max(ahead)), "These are costs: the best is the least."
        ),
        Slip(moved_towards(cost + min(ahead)), "The discount is missing."),
        Slip(target, "That is the target. Move only a share alpha of the way there."),
        Slip(old + alpha * target, "Take the old estimate off the target, inside the brackets."),
        Slip(alpha * (target - old), "That is the change. Add it to the old estimate."),
    ]
    call = call_text("update", old=old, cost=cost, ahead=ahead, discount=discount, alpha=alpha)
    return Case(call, (old, cost, ahead, discount, alpha), moved_towards(target), slips)


def _target_case(cost: float, ahead: list[float], terminated: bool, truncated: bool) -> Case:
    discount = 0.9
    going_on = cost + discount * min(ahead)
    if terminated:
        slips = [
            Slip(going_on, "The task is over, so nothing lies ahead, whatever the clock says.")
        ]
    else:
        slips = [
            Slip(
                cost, "Only `terminated` ends the task. After a time limit the trucks still wait."
            ),
            Slip(cost + discount * max(ahead), "These are costs: the best is the least."),
            Slip(cost + min(ahead), "The discount is missing."),
        ]
    flags = {"terminated": terminated, "truncated": truncated}
    call = call_text("target_of", cost=cost, ahead=ahead, discount=discount, **flags)
    arguments = cost, ahead, discount, terminated, truncated
    return Case(call, arguments, cost if terminated else going_on, slips)


def _judge_trap(answer: Any) -> Verdict:
    policy = answer
    if callable(answer) or isinstance(answer, Mapping):
        policy = np.zeros(EASY.shape, dtype=object)
        for state in np.ndindex(EASY.shape):
            policy[state] = action = _action_in(state, answer)
            if action is ...:
                return UNANSWERED
            if action is None:
                return Verdict(False, f"Your policy gives None in {state}. Is a return missing?")
        policy = policy.tolist()
    policy = _as_actions(policy)
    episode = pe.evaluate(policy, EASY, horizon=1000)
    long_run = pe.evaluate(policy, EASY)
    if episode.gap < 0.05 and long_run.gap > 10:
        return _right_with_any_slip(answer)
    if long_run.trap is None:
        advice = "It has no trap. At one queue length, it must let every chance to leave go by."
    elif episode.gap >= 0.05:
        advice = (
            f"It has a trap at {long_run.trap}, and 1,000 slots already show a loss. Is the trap "
            "far enough out, and the policy good at short queues?"
        )
    else:
        advice = f"Its trap at {long_run.trap} is too cheap. Move it further out."
    return Verdict(
        False,
        "For your policy on `easy`:\n"
        f"    gap over 1,000 slots: {percent(episode.gap)}, and it must be under 5%\n"
        f"    gap on average cost:  {percent(long_run.gap)}, and it must be over 1,000%\n"
        f"{advice}",
    )


def _right_with_any_slip(answer: Any) -> Verdict:
    """The lesson goes on to `pe.evaluate`, which calls a function only as an env would."""
    if not callable(answer):
        return RIGHT
    if _takes_two_arguments(answer):
        return Verdict(
            True,
            "But pe.evaluate passes one argument, the whole state. Before you call it, write "
            "`def policy(state):`, and then `queue, platoon = state`.",
        )
    try:
        pe.evaluate(answer, EASY)
    except (TypeError, ValueError) as slip:
        return Verdict(True, f"But pe.evaluate will refuse it, because {slip}.")
    return RIGHT


def _action_in(state: tuple[int, ...], answer: Any) -> Any:
    """Ask a dict, a function of the state, or a function of `queue` and `platoon`."""
    if isinstance(answer, Mapping):
        return answer[state]
    if _takes_two_arguments(answer):
        return answer(*state)
    try:
        return answer(state)  # as the lessons write a state
    except (TypeError, AttributeError):
        return answer(np.array(state))  # as an env shows it


def _takes_two_arguments(function: Callable[..., Any]) -> bool:
    signature = inspect.signature(function)
    try:
        signature.bind("state")
    except TypeError:
        return True
    return list(signature.parameters)[:2] == ["queue", "platoon"]


def _as_actions(policy: Any) -> Any:
    """A table of True and False, or of 1.0 and 0.0, as integers. Other policies are left alone."""
    table = np.asarray(policy)
    are_actions = table.size == np.prod(EASY.shape) and np.isin(table, (0, 1)).all()
    return table.astype(int) if are_actions else policy
