"""Trying wrappers that we do not know, to see that they leave the model as it is.

They must pass each action on, show a state in the same way whatever came before, and not end an
episode for what happens in it. A *script* leads them through states and actions. A sweep has every
state and action, in no order. A walk follows the model, for wrappers that wait for a streak.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from platoon_env.mdp.policy import PolicyTable
from platoon_env.policies import actions, rules
from platoon_env.policies.batches import are_alike, join, split
from platoon_env.policies.errors import NotExactError
from platoon_env.policies.rigs import Outcome, Rig, Target
from platoon_env.policies.stand_in import seeded_globally
from platoon_env.utils.types import Ints

LONGEST_SWEEP = 20_000  # pairs of state and action; a larger model is sampled
SHORTEST_SWEEP = 1500  # a smaller model is swept several times, to find noise
POLICY_WALK = 1500
STEADY_WALK = 200  # with one action all along, for each of the first few
_STEADY_ACTIONS = 6
_FEWEST_STEPS = 60  # however many lanes there are
_LANES_AT_FULL_LENGTH = 8
_OBSERVATIONS_AT_ONCE = 4096

MEMORY = "the wrapper adds memory or noise to the observations (as frame stacking does)"


class FaultError(Exception):
    """What a wrapper did that rules an exact grade out, as a clause."""


class Script(NamedTuple):
    """Both are `[step, lane]`. Each action is taken in its state, and the next state follows."""

    states: Ints
    actions: Ints


@dataclass
class Findings:
    changes_rewards: bool = False
    endings: list[int] = field(
        default_factory=list
    )  # the steps at which a wrapper ended an episode


def probe(rig: Rig, share: float = 1.0) -> bool:
    """Raise `FaultError`, or return whether the wrappers change rewards.

    `share` shortens the scripts, for one of many members of a vector env.
    """
    changes_rewards = False
    for script in _scripts(rig, share):
        changes_rewards |= _check(rig, script)
    return changes_rewards


def probe_with_policy(rig: Rig, policy: PolicyTable) -> None:
    """Follow the policy itself, since what it does is what matters."""
    problem, rng = rig.below.problem, np.random.default_rng(1)
    by_index, layers = rules.chooser(policy.choices, rng), problem.space.layers
    slots = len(policy.choices) * layers // problem.space.n_states

    def choose(state: int) -> int:
        """A policy for a horizon, on an env without one, acts as it does in its first slots."""
        rest, layer = divmod(state, layers)
        return by_index(rest * slots + layer % slots)

    states, taken = rules.walk(problem, choose, _steps(rig, POLICY_WALK), rng)
    _check(rig, _in_every_lane(rig, states, taken))


def _scripts(rig: Rig, share: float) -> Iterator[Script]:
    problem, rng = rig.below.problem, np.random.default_rng(0)
    n_actions = problem.space.n_actions
    live = rules.live_states(problem)
    if not len(live):
        return

    longest = max(int(LONGEST_SWEEP * share), SHORTEST_SWEEP // 10)
    if len(live) * n_actions <= longest:
        states = np.repeat(live, n_actions)
        taken = np.tile(np.arange(n_actions), len(live))
    else:
        each = min(n_actions, 4)
        states = np.repeat(rules.wide_sample(live, longest // each, rng), each)
        taken = (
            rng.integers(n_actions, size=len(states) // each)[:, None] + np.arange(each)
        ).ravel()
        taken %= n_actions
    pairs = max(len(states), int(SHORTEST_SWEEP * share))
    steps = max(-(-pairs // rig.lanes), _FEWEST_STEPS)
    order = rng.permutation(np.resize(np.arange(len(states)), steps * rig.lanes))
    order = order.reshape(steps, rig.lanes)
    yield Script(states[order], taken[order])

    steps = _steps(rig, int(STEADY_WALK * share))
    for action in range(min(n_actions, _STEADY_ACTIONS)):
        steady = rules.chooser(np.broadcast_to(action, problem.space.n_states), rng)
        yield _in_every_lane(rig, *rules.walk(problem, steady, steps, rng))


def _steps(rig: Rig, wanted: int) -> int:
    return max(min(wanted, wanted * _LANES_AT_FULL_LENGTH // rig.lanes), _FEWEST_STEPS)


def _in_every_lane(rig: Rig, states: Ints, taken: Ints) -> Script:
    return Script(np.tile(states[:, None], rig.lanes), np.tile(taken[:, None], rig.lanes))


def _check(rig: Rig, script: Script) -> bool:
    if not len(script.states):
        return False
    try:
        found = _play(rig, script)
        if found.endings:
            # A time limit is no part of a model. It ends any other script at the same steps.
            for other in _other_scripts(rig, script):
                if _play(rig, other).endings != found.endings:
                    raise FaultError("the wrapper ends episodes for what happens in them")
    except (FaultError, NotExactError):
        raise
    except Exception as error:  # this runs the user's code
        raise FaultError(f"a copy of the wrapper failed when it was tried ({error!r})") from error
    return found.changes_rewards


def _other_scripts(rig: Rig, script: Script) -> Iterator[Script]:
    problem, rng = rig.below.problem, np.random.default_rng(2)
    live, shape = rules.live_states(problem), script.states.shape
    yield Script(rng.choice(live, shape), rng.integers(problem.space.n_actions, size=shape))
    yield Script(np.full(shape, live[0]), np.zeros(shape, np.int64))


def _play(rig: Rig, script: Script) -> Findings:
    found = Findings()
    # After the last action the first state comes again, so that every action has a step.
    states = np.vstack([script.states, script.states[:1]])
    with seeded_globally():
        shown = _Shown(rig)
        with rig.running():
            received = []
            for step, target in enumerate(_targets(rig, states), -1):
                if step < 0:
                    shown.add(target, _reset(rig, target))
                    continue
                outcome = rig.step(script.actions[step], target)
                _require_one_step(outcome)
                received.append(outcome.received[0])
                shown.add(target, outcome)
                found.changes_rewards |= outcome.changed_reward
                if outcome.ended:
                    found.endings.append(step)
                    _reset(rig, target)
            _check_the_end(rig, script.actions[0], target)
        _check_actions(rig, script, received)
        shown.check()
    return found


def _targets(rig: Rig, states: Ints) -> Iterator[Target]:
    rows = max(_OBSERVATIONS_AT_ONCE // rig.lanes, 1)
    for first in range(0, len(states), rows):
        block = states[first : first + rows]
        seen = rig.below.each(block.ravel())
        for i, row in enumerate(block):
            yield Target(row, seen[i * rig.lanes : (i + 1) * rig.lanes])


def _reset(rig: Rig, target: Target) -> Outcome:
    outcome = rig.reset(target)
    if outcome.was_moved or outcome.received:
        raise FaultError("the wrapper steps the env, or changes its state, in a reset")
    return outcome


def _require_one_step(outcome: Outcome) -> None:
    if len(outcome.received) != 1:
        raise FaultError("the wrapper repeats or skips actions")
    if outcome.was_moved:
        raise FaultError("the wrapper resets the env, or changes its state, in a step")


def _check_the_end(rig: Rig, taken: Ints, target: Target) -> None:
    """Where the model ends an episode, the wrappers must say so."""
    if rules.terminal(rig.below.problem).any():
        outcome = rig.step(taken, target._replace(is_terminal=True))
        if not outcome.ended:
            raise FaultError("the wrapper goes on after the episode has ended")


def _check_actions(rig: Rig, script: Script, received: list[Any]) -> None:
    problem, states = rig.below.problem, script.states.ravel()
    asked = script.actions.ravel()
    passed_on = actions.numbered(received, rig.below.action_space)
    meant = rules.carried_out(problem, states, asked)
    differs = rules.carried_out(problem, states, passed_on) != meant
    if differs.any():
        i = int(differs.argmax())
        raise FaultError(
            f"the wrapper changes actions: in state {problem.space.state(states[i])} it turned "
            f"{asked[i]} into {passed_on[i]}"
        )


class _Shown:
    """What the wrappers showed along a script, to compare with what the policy is to be shown."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._states: list[int] = []
        self._shown: list[Any] = []

    def add(self, target: Target, outcome: Outcome) -> None:
        self._states += target.states.tolist()
        self._shown += outcome.shown

    def check(self) -> None:
        states, places = np.unique(self._states, return_inverse=True)
        expected = split(self._rig.show(self._rig.below.batch(states), states))
        if not are_alike(join(self._shown), join([expected[place] for place in places])):
            raise FaultError(MEMORY)
