"""Grading what an agent reports and returns: exactly where that is possible, or by an estimate."""

from typing import Any, NamedTuple

from platoon_env.envs.setup import Setup
from platoon_env.envs.single import PlatoonEnv
from platoon_env.evaluation.estimate import CUT_SHORT, Estimate, estimate_of, slots_that_count
from platoon_env.evaluation.evaluate import exact_gap, grade_of
from platoon_env.evaluation.grade import Losses, gap_of
from platoon_env.mdp.policy import PolicyTable, Rule
from platoon_env.policies.errors import NotExactError
from platoon_env.policies.reading import is_network, is_table, read_policy, simplified
from platoon_env.suite.copies import FreeEnv, SideBySide, copy_of_policy
from platoon_env.suite.metered import MeteredTask
from platoon_env.utils.text import percent


class GradedTask(MeteredTask):
    """It keeps the agent's last single env, which a policy may ask for its masks."""

    _last_env: Any = None

    def _single(self, setup: Setup) -> Any:
        self._last_env = super()._single(setup)
        return self._last_env


class Sample(NamedTuple):
    """The size of an estimate."""

    runs: int
    slots: int


FINAL_SAMPLE = Sample(runs=20, slots=5_000)  # as `pe.estimate` has
REPORT_SAMPLE = Sample(runs=5, slots=2_000)


class Point(NamedTuple):
    """Of a learning curve."""

    gap: float
    estimated: bool


def grade_report(policy: Any, task: GradedTask) -> Point | None:
    """The agent is still training, so only copies of a policy that may remember are asked.

    A policy that needs an estimate and cannot be copied gets no point.
    """
    spare = _spare(policy)
    try:
        table = _table(policy if spare is None else spare, task)
    except NotExactError:
        if spare is None:
            return None
        return Point(_estimate(policy, task, REPORT_SAMPLE).gap, estimated=True)
    return Point(exact_gap(table, task._problem), estimated=False)


def grade_final(policy: Any, task: GradedTask) -> dict[str, Any]:
    """The fields of a run's record that are about its final policy."""
    spare = _spare(policy)  # taken first, since reading a policy fills its memory
    try:
        table = _table(policy, task)
    except NotExactError as refusal:
        estimate = _estimate(policy if spare is None else spare, task, FINAL_SAMPLE)
        return _estimated_fields(estimate, refusal)
    grade = grade_of(table, task._problem)
    fields = grade._fields("cost", "optimal_cost", "gap", "is_optimal", "threshold", "trap")
    if isinstance(grade._losses, Losses):  # a factored model's are too large to keep with each run
        fields["policy"] = table.carried_out(task._problem.tables)
        fields["excess_by_queue"] = grade._losses.excess.reshape(task.shape[0], -1).sum(axis=1)
    return fields | {"estimated": not grade.exact, "advice": grade._advice()}


def _spare(policy: Any, *envs: Any) -> Any:
    """A copy, if asking the policy could change it. An SB3 model's caller holds its memory."""
    plain = simplified(policy)
    is_sb3 = is_network(plain) and hasattr(plain, "predict")
    is_fixed = is_sb3 or isinstance(plain, Rule) or is_table(plain)
    return policy if is_fixed else copy_of_policy(policy, *envs)


def _table(policy: Any, task: GradedTask) -> PolicyTable:
    """An SB3 model says what it observes. Others see what the agent's last env showed."""
    if hasattr(policy, "get_env") or task._last_setup is None:
        return read_policy(policy, task._problem, task._problem.traits)
    is_last = task._last_env is not None and task._last_env._setup is task._last_setup
    env = task._last_env if is_last else PlatoonEnv(task._last_setup)
    return read_policy(policy, task._problem, env)


def _estimate(policy: Any, task: GradedTask, sample: Sample) -> Estimate:
    """It is shown what `_table` would show it, in envs that are no part of the task."""
    problem, (runs, slots) = task._problem, sample
    if problem.criterion.name == "discounted" and not problem.traits.ends:
        slots = max(slots, slots_that_count(problem.discount))
    own_env = policy.get_env() if hasattr(policy, "get_env") else None
    if own_env is None:
        env: Any = FreeEnv(task._last_setup or Setup(problem), problem)
    else:
        env = SideBySide(own_env, problem, runs)
    if (spare := _spare(policy, task._last_env, env)) is not None:
        policy = spare
    estimate = estimate_of(policy, env, problem, slots, runs, task.seed, deterministic=True)
    if CUT_SHORT in estimate._notes:
        raise ValueError(
            "a wrapper of the model's env ends episodes early, which would bias its estimate: "
            "use the task's max_episode_steps, or gym.wrappers.TimeLimit"
        )
    return estimate


def _estimated_fields(estimate: Estimate, refusal: NotExactError) -> dict[str, Any]:
    low, high = (percent(gap_of(end, estimate.optimal_cost)) for end in estimate.interval)
    reason = str(refusal).partition(". ")[0]  # without the advice on what to call
    size = f"From {estimate.runs} runs of {estimate.steps:,} slots"
    return {
        **estimate._fields("cost", "optimal_cost", "gap"),
        "is_optimal": False,
        "estimated": True,
        "advice": [
            f"{size}, its 99% interval is {low} to {high}: {reason}.",
            " ".join([*estimate._notes[1:], "An estimate cannot see a trap that it never met."]),
        ],
    }
