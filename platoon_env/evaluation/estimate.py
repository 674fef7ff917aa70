"""An estimate of the gap, for a policy that has no exact grade.

By the performance-difference identity, any policy's excess cost is the expected sum of what each of
its actions loses against the best one. That holds with memory and noise too. The losses come from
the solver, so the estimate has none of the noise of the realised costs: an optimal policy gets 0.
"""

from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from platoon_env.core.criterion import Criterion
from platoon_env.core.initial import InitialDistribution
from platoon_env.core.problem import Problem
from platoon_env.core.trust import NotExactError
from platoon_env.evaluation.episodes import Driver, Episode, Runner
from platoon_env.evaluation.estimate_result import NO_INTERVAL, Estimate
from platoon_env.evaluation.grade import gap_of
from platoon_env.evaluation.intervals import (
    DRIFT,
    FEW_STATIONS,
    RARE_MISTAKES,
    doubt_about,
    shortfall,
    skewed_interval,
    slots_that_count,
)
from platoon_env.evaluation.reports.station import StationReport
from platoon_env.exact.solve.optimum import optimal_cost
from platoon_env.policies.forms.masking import require_same_cost
from platoon_env.policies.forms.policy import Policy, ReadAgainError
from platoon_env.policies.forms.recognising import policy_of
from platoon_env.policies.forms.tables import ByState
from platoon_env.policies.reading import observation_map_for, observation_map_of
from platoon_env.policies.wrappers.recording import recording
from platoon_env.policies.wrappers.roles import Role
from platoon_env.policies.wrappers.unwrap import (
    Unwrapped,
    check_nothing,
    is_model,
    problem_of,
    unwrap,
)
from platoon_env.utils import checks
from platoon_env.utils.borrowing import replaced, seeded_globals
from platoon_env.utils.progress import when_slow

LONGEST_RUN = 100_000_000
MOST_RECORDED = 10_240_000  # entries of states at one time, in runs side by side
# What is left open starts at the first of these, and grows fourfold until it reaches the second.
STEPS, RUNS, FAMILY_RUNS = (5_000, 80_000), (20, 20), (200, 800)
MANY_RUNS = (20_000, 20_000), (256, 4096)  # the steps and runs, if those show too few mistakes


class Effort(NamedTuple):
    """The least and the most slots in a run, and runs."""

    steps: tuple[int, int]
    runs: tuple[int, int]
    seed: int


def estimate(
    policy: Any,
    env: Any,
    *,
    steps: float | None = None,
    runs: int | None = None,
    seed: int = 0,
    discount: float | None = None,
    horizon: int | None = None,
    deterministic: bool = True,
    masked: bool | None = None,
) -> Estimate:
    """Estimate the gap of a policy that has memory, or that is behind noise or changed actions.

    It resets and steps the env as given, with its running statistics frozen and no time limit.

    The env must be in this process, and a vector env is much faster. On average cost, the first
    quarter of each run is left out. A discounted episode is cut once a slot's weight is below 1e-5.
    A table looks up the observation if that is a state or an index, however noisy.

    Args:
        policy: Any form that `evaluate` takes, a recurrent SB3 model, or a function with a memory.
            If that has a method `reset()`, it is called before each episode.
        env: A single or vector env, in any wrappers. A model stands for its plain env. A family's
            env gives each run or episode a new station.
        steps: The slots in each run. With a discount or a horizon, they are spent on episodes. By
            default it begins with 5,000, and takes up to 80,000 if the interval needs that.
        runs: The number of independent runs. By default 20, and for a family 200 to 800. Given
            a model, it takes up to 4,096 where mistakes are rare, unless the policy has a memory
            or is a function of one observation.
        seed: Fixes the env's and the policy's randomness.
        discount: For the discounted cost, or 1 for the total cost of a model that ends. With
            neither this nor `horizon`, it is the average cost.
        horizon: For the cost of this many slots.
        deterministic: Take a network's greedy actions, or if false draw from its probabilities.
        masked: As in `evaluate`.

    Returns:
        An `Estimate`.

    Example:
        >>> sticky = gym.wrappers.StickyAction(gym.make("PlatoonStation-v0"), 0.25)
        >>> low, high = pe.estimate(pe.threshold_policy(4), sticky, steps=2000).interval
        >>> 0.7 < low < high < 1.2
        True
    """
    family = None if is_model(env) else _family_of(unwrap(env))
    if family is None:
        problem = problem_of(env, discount, horizon, check_nothing).check()
        notes = tuple(note for note in problem.notes if not note.startswith("trusted"))
        problem = replace(problem, notes=notes)
    else:  # any of its stations has the states and actions of all
        config = unwrap(env).configs[0]
        problem = Problem(config.model, Criterion(discount, horizon), config.initial()).check()

    effort = Effort(STEPS, RUNS if family is None else FAMILY_RUNS, checks.seed(seed))
    if steps is not None:
        slots = checks.integer("steps", checks.step_count(steps), 1, LONGEST_RUN)
        effort = effort._replace(steps=(slots, slots))
    if runs is not None:
        runs = checks.integer("runs", runs, 2, 1_000_000)
        effort = effort._replace(runs=(runs, runs))

    read = policy_of(policy, deterministic, masked)
    source = _plain_env(read, problem, effort) if is_model(env) else env
    try:
        found = estimate_of(read, source, problem, effort)
    except ReadAgainError:  # a network's outputs were logits after all, as it now knows
        found = estimate_of(read, source, problem, effort)
    if found._met_masked_choice:  # so the same runs again, as a masked actor
        with replaced(read, masked=True):
            require_same_cost(found.cost, estimate_of(read, source, problem, effort).cost)

    is_open = steps is None and runs is None and problem.criterion.name == "average"
    is_ours_to_widen = is_model(env) and not isinstance(source, gym.Env)
    if found._doubt == RARE_MISTAKES and is_open and is_ours_to_widen:
        effort = Effort(*MANY_RUNS, effort.seed)
        return estimate_of(read, _plain_env(read, problem, effort), problem, effort)
    return found


def _family_of(env: Unwrapped) -> Any:
    """The family that an env draws its models from, or None if it has one model."""
    families = {getattr(config, "family", None) for config in env.configs}
    if len(families) > 1:
        raise ValueError("the vector env's members differ in their family: pass one of them")
    return families.pop() if families else None


def _plain_env(policy: Policy | ByState, problem: Problem, effort: Effort) -> Any:
    """An env that shows a policy what `evaluate` would show it of a bare model."""
    horizon = problem.criterion.horizon
    if isinstance(policy, Policy):
        if hasattr(policy.given, "observation_space"):
            raise ValueError(
                "pass estimate the env that this model was made for, with its wrappers"
            )
        if horizon is not None and not policy.has_memory:
            try:
                with seeded_globals(0), observation_map_for(policy, problem, problem) as obs_map:
                    horizon = obs_map.problem.criterion.horizon
            except NotExactError:  # it has a memory after all, and gets the slot
                pass
        if not policy.takes_batches or policy.has_memory:
            return problem.model.make_env(horizon=horizon, max_episode_steps=-1)
    fitting = MOST_RECORDED // (effort.steps[1] * len(problem.grid.shape))
    members = min(effort.runs[0], max(fitting, RUNS[0]), 1024)
    return problem.model.make_vec(members, horizon=horizon, max_episode_steps=-1)


def estimate_of(
    policy: Policy | ByState, source: Any, problem: Problem, effort: Effort
) -> Estimate:
    """`estimate` with its arguments checked. It is given the problem, which the env may hide."""
    env, driver = unwrap(source), Driver(source)
    family, runs = _family_of(env), effort.runs[0]
    slots = _enough_for_an_episode(problem, effort.steps)
    is_one_at_a_time = False
    if isinstance(policy, Policy):
        is_one_at_a_time = policy.has_memory or not policy.takes_batches
        _check_statistics(policy, env, problem)
    env_seed, policy_seed = np.random.SeedSequence(effort.seed).generate_state(2).tolist()

    with (
        recording(env, 1 if is_one_at_a_time else effort.runs[1]) as record,
        seeded_globals(policy_seed),
        when_slow("Estimating") as report,
    ):
        runner = Runner(policy, problem, driver, env, record, np.random.default_rng(policy_seed))
        is_average, first_seed = problem.criterion.name == "average", env_seed // 2
        episodes, done, length = list[Episode](), 0, 0
        while True:
            if length != _episode_length(problem, slots):  # shorter ones cannot be mixed in
                episodes, done, length = [], 0, _episode_length(problem, slots)
            while len(episodes) < runs or done < slots * runs:
                new = runner.episodes(length, first_seed)
                episodes, first_seed = episodes + new, None
                done += sum(episode.length for episode in new)
                report(f"{done:,} of {slots * runs:,} slots")
            sample = episodes[:runs] if is_average else episodes
            doubt = doubt_about(sample, length, family is not None)
            excess = np.array([episode.excess_cost for episode in sample])
            needed, can_grow = 4.0 * slots, slots < effort.steps[1]
            if doubt == RARE_MISTAKES:  # the runs then show whether the most steps would do
                needed = slots * shortfall(excess)
                can_grow = needed <= effort.steps[1]
            if doubt in (FEW_STATIONS, RARE_MISTAKES) and runs < effort.runs[1]:
                runs *= 4
            elif doubt not in (None, FEW_STATIONS) and can_grow:
                slots = min(4 * slots, effort.steps[1])
            else:
                break
        start_was_chosen = record.start_was_chosen

    notes, was_cut_short = [], any(episode.was_cut for episode in sample)
    if was_cut_short:
        notes.append("A wrapper ended episodes early, so this is the excess of those episodes.")
    if doubt is not None:
        enough = float(f"{4 * needed:.1g}")  # with room to spare, since a few runs tell little
        advice = f": pass steps={enough:_.0f}, runs={runs}" * (doubt in (RARE_MISTAKES, DRIFT))
        notes.append(f"There is no interval, since {doubt}{advice}.")
    if start_was_chosen:
        notes.append("A wrapper chose where episodes start, so the costs are from those states.")
    problems = [episode.problem for episode in sample] if family else [problem]
    if start_was_chosen:
        firsts = problem.space.states(np.array([episode.first_state for episode in sample]))
        problems = [
            replace(one, initial=InitialDistribution("a wrapper's start", states))
            for one, states in zip(problems, np.split(firsts, len(problems)), strict=True)
        ]
    best = [optimal_cost(one) for one in problems]
    if not all(cost.is_exact for cost in best):
        notes.append("The optimum that it is measured against is not exact either.")
    if family and (limited := sum(StationReport(one).optimum_overflows() for one in problems)):
        notes.append(f"max_queue sets the optimum at {limited:,} of these stations.")

    by_station = zip(excess, best, strict=True) if family else []
    return Estimate(
        _problem=problem,
        excess_cost=float(excess.mean()),
        interval=NO_INTERVAL if doubt else skewed_interval(excess),
        optimal_cost=float(np.mean([cost.value for cost in best])),
        steps=slots,
        runs=runs,
        seed=effort.seed,
        stations=[one.model for one in problems] if family else None,
        gaps=np.array([gap_of(more, cost.value) for more, cost in by_station]) if family else None,
        _family=family,
        _shown=runner.shown,
        _doubt=doubt,
        _was_cut_short=was_cut_short,
        _met_masked_choice=runner.met_masked_choice,
        _notes=notes,
    )


def _check_statistics(policy: Policy, env: Unwrapped, problem: Problem) -> None:
    with ExitStack() as borrowing:
        obs_map = None
        is_readable = not any(layer.role in (Role.MEMORY, Role.UNKNOWN) for layer in env.layers)
        if is_readable and hasattr(policy.given, "observation_space"):
            with suppress(NotExactError):  # a wrapper adds noise
                obs_map = borrowing.enter_context(observation_map_of(env, problem))
        policy.check_statistics(env.layers, obs_map)


def _enough_for_an_episode(problem: Problem, steps: tuple[int, int]) -> int:
    if problem.criterion.name != "discounted" or problem.can_end:
        return steps[0]
    length = int(slots_that_count(problem.discount))
    if length > steps[1]:
        raise ValueError(
            f"at a discount of {problem.discount}, one episode needs {length:,} slots: "
            f"pass steps={length} or more"
        )
    return max(steps[0], length)


def _episode_length(problem: Problem, steps: int) -> int:
    if problem.criterion.horizon is not None:
        return problem.criterion.horizon
    return int(min(slots_that_count(problem.discount), steps))
