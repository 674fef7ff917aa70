"""Grading what an agent reports and returns: exactly where that is possible, or by an estimate.

An agent's answer is a policy, or a pair of a policy and the env through which it acts.
"""

import hashlib
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from platoon_env.core.problem import Problem
from platoon_env.core.trust import NotExactError
from platoon_env.evaluation.estimate import estimate
from platoon_env.evaluation.estimate_result import NO_INTERVAL, Estimate
from platoon_env.evaluation.evaluate import evaluate
from platoon_env.evaluation.explanations import needs_no_learning
from platoon_env.evaluation.grade import Grade, gap_of
from platoon_env.evaluation.intervals import slots_that_count
from platoon_env.models.kinds import has_corridor_rules
from platoon_env.plots.grids import cells_of
from platoon_env.policies.forms.recognising import policy_of
from platoon_env.policies.forms.tables import ByState
from platoon_env.suite.running.copies import copy_of
from platoon_env.suite.running.metered import MeteredTask
from platoon_env.utils.borrowing import seeded_globals
from platoon_env.utils.text import percent

REPORT_SAMPLE = {"runs": 5, "steps": 2_000}


class Point(NamedTuple):
    """Of a learning curve."""

    gap: float
    estimated: bool


class _PartMissingError(ValueError):
    """A copy failed, and lacks something that the original has."""


class Grader:
    def __init__(self, task: MeteredTask, problem: Problem) -> None:
        self._task, self._problem = task, problem
        self._criterion = vars(problem.criterion)
        self._is_training = True
        self._harmless_stacks: set[Any] = set()

    def report(self, answer: Any) -> Point | None:
        """None for a policy that needs a part which cannot be copied."""
        with seeded_globals(0):  # which undoes any draws, so that the training goes on alike
            policy, env = self._policy_and_env(answer)
            try:
                return self._point(policy, env)
            except _PartMissingError:
                return None

    def _point(self, policy: Any, env: Any) -> Point:
        try:
            grade = self._evaluate(policy, env)
        except NotExactError:
            return Point(self._estimate(policy, env, REPORT_SAMPLE).gap, estimated=True)
        return Point(grade.gap, estimated=not grade.exact)

    def final(self, answer: Any, sample: dict[str, int]) -> tuple[dict[str, Any], Grade | None]:
        """The fields of a run's record that are about its final policy, and any exact grade."""
        if answer is None:
            raise TypeError("the agent returned None: end train(task) with `return policy`")
        self._is_training = False
        self._harmless_stacks.clear()  # a wrapper may have begun to matter since the last report
        policy, env = self._policy_and_env(answer)
        try:
            grade = self._evaluate(policy, env)
        except NotExactError as refusal:
            return _estimated_fields(self._estimate(policy, env, sample), refusal), None
        names = "cost", "optimal_cost", "gap", "is_optimal", "threshold", "trap", "graded"
        fields = grade._fields(*names, "limited_by_max_queue")
        return fields | {"estimated": not grade.exact} | _details_of(grade), grade

    def _policy_and_env(self, answer: Any) -> tuple[Any, Any]:
        """The env is None for a policy that needs none to be read."""
        if isinstance(answer, tuple | list) and len(answer) == 2 and hasattr(answer[1], "step"):
            if not copy_of(answer[1]).task_envs:
                raise ValueError("a policy's env must come from task.make_env or task.make_vec")
            return answer[0], answer[1]
        if _own_env(answer) is not None:
            return answer, None
        by_state = _goes_by_state(answer)
        for kind, layers in self._task._meter.stacks.items():
            if (kind, by_state) not in self._harmless_stacks:
                self._require_harmless(layers, answer if by_state else None)
                self._harmless_stacks.add((kind, by_state))
        return answer, None if by_state else self._task._last_env

    def _require_harmless(self, layers: list[Any], table: Any) -> None:
        """Behind wrappers that change observations or actions, a bare policy has two meanings."""
        core, *wrappers = layers
        suspects = [one for one in wrappers if not isinstance(one, gym.wrappers.TimeLimit)]
        try:
            if suspects and table is not None:
                self._evaluate(table, suspects[-1])  # which refuses if the table could mean either
            elif suspects and self._observations(suspects[-1]) != self._observations(core):
                raise ValueError("they change observations")
        except (ValueError, TypeError) as reason:
            names = ", ".join(dict.fromkeys(type(one).__name__ for one in suspects))
            raise ValueError(
                f"the agent used its env through {names}, so its policy cannot be graded alone. "
                "To grade it through those wrappers, `return policy, env` and call "
                "`task.report(policy, env)`. If it is a policy for the plain env, pass "
                "`task.make_env(obs_type=...)` as that env, or call pe.trust on a wrapper that "
                "changes nothing"
            ) from reason

    def _observations(self, env: Any) -> bytes:
        """A digest of what a policy would be shown in every state."""
        digest = hashlib.sha256()

        def note(observation: Any) -> int:
            seen = np.asarray(observation)
            digest.update(f"{seen.dtype.kind} {seen.shape}".encode() + seen.astype(float).tobytes())
            return 0

        evaluate(note, copy_of(env).value, **self._criterion)
        return digest.digest()

    def _evaluate(self, policy: Any, env: Any) -> Grade:
        grade: Grade = self._on_copies(evaluate, policy, env)
        return grade

    def _estimate(self, policy: Any, env: Any, sample: dict[str, int]) -> Estimate:
        steps = max(sample["steps"], _slots_in_an_episode(self._problem))
        sized = partial(estimate, steps=steps, runs=sample["runs"], seed=self._task.seed)
        found: Estimate = self._on_copies(sized, policy, env or _own_env(policy))
        if found._was_cut_short:
            raise ValueError(
                "a wrapper of the policy's env ends episodes early, which would bias its estimate: "
                "use the task's max_episode_steps, or gym.wrappers.TimeLimit"
            )
        return found

    def _on_copies(self, measure: Callable[..., Any], policy: Any, env: Any) -> Any:
        """They are copied together, since a policy may ask its env for the masks.

        A table has no memory, and an SB3 model's is held by its caller, so they need no copy.
        """
        is_fixed = hasattr(policy, "get_env") or _goes_by_state(policy)
        try:
            copy = copy_of((policy, env), policy if is_fixed else None, self._is_training)
        except Exception as error:  # this runs the user's code
            if self._is_training:
                raise _PartMissingError from error
            copy = copy_of((policy, env), policy, is_training=False)
        policy, env = copy.value
        try:
            source = env or self._problem
            return measure(policy, source, masked=self._task.masked, **self._criterion)
        except Exception as error:
            if copy.is_whole or isinstance(error, NotExactError):
                raise
            raise _PartMissingError from error  # only while training: a final copy is whole


def _slots_in_an_episode(problem: Problem) -> int:
    """The fewest slots that `estimate` takes."""
    if problem.criterion.name == "discounted" and not problem.can_end:
        return int(slots_that_count(problem.discount))
    return 1


def _goes_by_state(policy: Any) -> bool:
    """Whether this is a table or a threshold, which is read and never shown an observation."""
    return isinstance(policy_of(policy), ByState)


def _details_of(grade: Grade) -> dict[str, Any]:
    """What a report shows of a grade. A corridor's tables are too large to keep with each run."""
    details: dict[str, Any] = {"advice": grade._advice() + grade._bound_notes()}
    details["on_a_rule"] = needs_no_learning(grade._evaluation)
    space = grade._problem.space
    if not has_corridor_rules(grade.station) and space.kept is None:
        cells = cells_of(grade)
        probabilities = cells.probabilities.reshape(-1, space.n_actions)
        is_deterministic = grade._table.choices.ndim == 1
        details["policy"] = probabilities.argmax(axis=1) if is_deterministic else probabilities
        details["excess_by_queue"] = cells.lost.reshape(space.shape[0], -1).sum(axis=1)
    return details


def _own_env(policy: Any) -> Any:
    """The env that an SB3 model trains on."""
    return policy.get_env() if hasattr(policy, "get_env") else None


def _estimated_fields(found: Estimate, refusal: NotExactError) -> dict[str, Any]:
    low, high = (percent(gap_of(end, found.optimal_cost)) for end in found.interval)
    reason = str(refusal).partition(". ")[0]  # without the advice on what to call
    interval = f"its 99% interval is {low} to {high}"
    if found.interval == NO_INTERVAL:
        interval = "it is an estimate"
    size = f"{found.runs} runs of {found.steps:,} slots"
    return {
        "cost": found.cost,
        "optimal_cost": found.optimal_cost,
        "gap": found.gap,
        "is_optimal": False,
        "estimated": True,
        "graded": f"an estimate from {size}: {reason}",
        "advice": [
            f"From {size}, {interval}: {reason}.",
            " ".join([*found._notes, "It cannot see a trap that it never met."]),
        ],
    }
