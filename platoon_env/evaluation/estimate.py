"""An estimate of the gap, for a policy that has no exact grade.

By the performance-difference identity, any policy's excess cost is the expected sum of what each of
its actions loses against the best one. That holds with memory and noise too. The losses come from
the solver, so the estimate has none of the noise of the realised costs: an optimal policy gets 0.
"""

import math
import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from platoon_env.chains.chain import Cost
from platoon_env.evaluation import drawn
from platoon_env.evaluation.actors import Actor, Driver, actor_for, index_in
from platoon_env.evaluation.grade import gap_of
from platoon_env.evaluation.simulate import students_interval
from platoon_env.evaluation.tapes import Tape, taped
from platoon_env.mdp.problem import Problem, is_model, problem_of
from platoon_env.solvers.optimum import optimum_of
from platoon_env.solvers.solution import Result
from platoon_env.utils import checks
from platoon_env.utils.progress import when_slow
from platoon_env.utils.text import count, percent
from platoon_env.utils.types import Floats, Ints

WARM_UP = 0.25  # the share of a run that an average leaves out, while the start is forgotten
LAST_WEIGHT = 1e-5  # a discounted episode ends when a slot counts for less than this
LONGEST_RUN = 100_000_000
CUT_SHORT = "A wrapper ended episodes early, so this is the excess of those episodes."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(Result):
    """How far from optimal a policy was in some runs, as `estimate` returns it. It is not exact.

    Attributes:
        excess_cost: The estimated cost less the optimal cost. `cost` is the two together, and
            `gap` the excess as a share of the optimal cost's size.
        interval: Student's 99% interval for `excess_cost`.
        stations: On a family's env, the station of each run or episode, whose own estimated gap is
            in `gaps`. The costs are then means over them, and `station` is the family. Both are
            None on any other env.

    Example:
        >>> pe.estimate(pe.threshold_policy(4), gym.make("PlatoonStation-v0"), steps=100).gap
        0.0
    """

    excess_cost: float
    interval: tuple[float, float]
    optimal_cost: float
    steps: int
    runs: int
    seed: int
    stations: list[Any] | None = None
    gaps: Floats | None = None
    _family: Any = None
    _notes: list[str]

    @property
    def station(self) -> Any:
        return self._family or super().station

    @property
    def cost(self) -> float:
        return self.optimal_cost + self.excess_cost

    @property
    def gap(self) -> float:
        return gap_of(self.excess_cost, self.optimal_cost)

    def _summary(self) -> tuple[str, dict[str, str], list[str]]:
        low, high = (percent(gap_of(end, self.optimal_cost)) for end in self.interval)
        values = {
            "criterion": str(self.criterion),
            "runs": f"{self.runs:,} of {count(self.steps, 'slot')}",
            "excess cost": f"about {self.excess_cost:.3g}, over the best {self.optimal_cost:.6g}",
            "99% interval": "{:.3g} to {:.3g}".format(*self.interval),
            "gap": f"about {percent(self.gap)} ({low} to {high})",
        }
        if self.gaps is not None:  # the optimal cost is a sample's too, so the gap has no interval
            values["gap"] = f"about {percent(self.gap)} of the mean optimal cost"
            middle, worst = percent(float(np.median(self.gaps))), percent(self.gaps.max())
            values["by station"] = f"median {middle}, worst {worst}, of {len(self.gaps):,}"
        blind = "An estimate cannot see a trap, or any other mistake, that its runs never met."
        return f"Estimate (not exact) on {self.station}", values, [*self._notes, blind]


class _Episode(NamedTuple):
    """One independent sample: a whole run on average cost, and else one episode."""

    excess_cost: float
    drift: float  # on average cost, the mean loss of its second half less that of its first
    length: int
    was_cut: bool  # by a wrapper
    model: Any
    optimum: Cost


def estimate(
    policy: Any,
    env: Any,
    *,
    steps: float = 5_000,
    runs: int = 20,
    seed: int = 0,
    discount: float | None = None,
    horizon: int | None = None,
    deterministic: bool = True,
) -> Estimate:
    """Estimate the gap of a policy that has memory, or that is behind noise or changed actions.

    It resets and steps the env as given, with its running statistics frozen and no time limit.

    Args:
        policy: Any form that `evaluate` takes, a recurrent SB3 model, or a function with a memory.
            If that has a method `reset()`, it is called before each episode.
        env: A single or vector env, in any wrappers. A model stands for its plain env. A family's
            env gives each run or episode a new station.
        steps: The slots in each run. With a discount or a horizon, they are spent on episodes.
        runs: The number of independent runs.
        seed: Fixes the env's and the policy's randomness.
        discount: For the discounted cost. With neither this nor `horizon`, it is the average cost.
        horizon: For the cost of this many slots.
        deterministic: Take a network's greedy actions, or if false draw from its probabilities.

    Returns:
        An `Estimate`.

    Example:
        >>> sticky = gym.wrappers.StickyAction(gym.make("PlatoonStation-v0"), 0.25)
        >>> low, high = pe.estimate(pe.threshold_policy(4), sticky, steps=2000).interval
        >>> 0.7 < low < high < 1.1
        True
    """
    source = drawn.any_model(env) if drawn.family_of(env) else env
    problem = problem_of(source, discount, horizon).check()
    slots = checks.integer("steps", checks.step_count(steps), 1, LONGEST_RUN)
    runs, seed = checks.integer("runs", runs, 2, 1_000_000), checks.seed(seed)
    checks.flag("deterministic", deterministic)
    if is_model(env):
        if hasattr(policy, "observation_space"):
            raise ValueError(
                "pass estimate the env that this model was made for, with its wrappers"
            )
        env = problem.model.make_vec(min(runs, 1024), horizon=problem.criterion.horizon)
    return estimate_of(policy, env, problem, slots, runs, seed, deterministic)


def estimate_of(
    policy: Any, env: Any, problem: Problem, slots: int, runs: int, seed: int, deterministic: bool
) -> Estimate:
    """`estimate` with its arguments checked. It is given the problem, which the env may hide."""
    family = drawn.family_of(env)
    length = _episode_length(problem, slots)
    env_seed, policy_seed = np.random.SeedSequence(seed).generate_state(2).tolist()
    driver = Driver(env)
    actor = actor_for(policy, driver, problem, deterministic, np.random.default_rng(policy_seed))
    is_average = problem.criterion.name == "average"
    episodes: list[_Episode] = []
    done = 0
    with ExitStack() as stack:
        tape = stack.enter_context(taped(env, min(runs, actor.most_members)))
        _check_start(problem, tape)
        stack.enter_context(_seeded_globals(policy_seed))
        report = stack.enter_context(when_slow("Estimating"))
        while len(episodes) < runs or done < slots * runs:
            tape.clear()
            driver.reset(None if episodes else env_seed // 2)
            new = _one_round(problem, driver, actor, tape, length, family is not None)
            episodes += new
            done += sum(max(1, episode.length) for episode in new)
            report(f"{done:,} of {slots * runs:,} slots")
    episodes = episodes[:runs] if is_average else episodes

    samples = np.array([episode.excess_cost for episode in episodes])
    low, high = students_interval(samples)
    notes = [f"The policy acted on {actor.shown}."]
    if any(episode.was_cut for episode in episodes):
        notes.append(CUT_SHORT)
    least, most = students_interval(np.array([episode.drift for episode in episodes]))
    if max(least, -most) > (most - least) / 4:  # well clear of 0, so that chance seldom does it
        notes.append("The losses were still drifting when the runs ended: raise steps.")
    if not all(episode.optimum.is_exact for episode in episodes):
        notes.append("The optimum that it is measured against is not exact either.")
    found = Estimate(
        _problem=problem,
        excess_cost=float(samples.mean()),
        interval=(max(low, 0.0), high),
        optimal_cost=episodes[0].optimum.value,
        steps=slots,
        runs=runs,
        seed=seed,
        _notes=notes,
    )
    return _over_a_family(found, family, episodes) if family else found


def _over_a_family(found: Estimate, family: Any, episodes: list[_Episode]) -> Estimate:
    notes = list(found._notes)
    if len(episodes) < drawn.ENOUGH_STATIONS:
        notes.append(
            "A few stations can hold most of a family's excess, so with under "
            f"{drawn.ENOUGH_STATIONS} of them the interval is often too narrow: raise runs."
        )
    return replace(
        found,
        optimal_cost=float(np.mean([episode.optimum.value for episode in episodes])),
        stations=[episode.model for episode in episodes],
        gaps=np.array([gap_of(one.excess_cost, one.optimum.value) for one in episodes]),
        _family=family,
        _notes=notes,
    )


def slots_that_count(discount: float) -> int:
    """The length of a discounted episode."""
    return math.ceil(math.log(LAST_WEIGHT) / math.log(discount))


def _episode_length(problem: Problem, steps: int) -> int:
    criterion = problem.criterion
    if criterion.discount is None:
        return steps
    if criterion.horizon is not None:
        return criterion.horizon
    length = slots_that_count(criterion.discount)
    if length > steps and not problem.traits.ends:
        raise ValueError(
            f"at a discount of {criterion.discount}, one episode needs {length:,} slots: "
            f"pass steps={length} or more"
        )
    return min(length, LONGEST_RUN)


def _check_start(problem: Problem, tape: Tape) -> None:
    setups = [core._setup for core in tape.cores if hasattr(core, "_setup")]
    if problem.criterion.name != "average" and not all(s.starts_as_the_model(None) for s in setups):
        raise ValueError(
            f"the {problem.criterion} counts from the model's own start, and this env starts "
            "elsewhere: make it without initial_queue, initial_slot or initial_state"
        )


def _one_round(
    problem: Problem, driver: Driver, actor: Actor, tape: Tape, length: int, is_family: bool
) -> list[_Episode]:
    """Step until each taped member has made one episode. On average cost it goes on past an end."""
    n_taped = len(tape.cores)
    models = drawn.models_now(tape) if is_family else []
    goes_on = problem.criterion.name == "average"
    last = np.full(n_taped, length)  # each member's number of decisions that count
    has_ended = np.zeros(n_taped, bool)
    starting = np.ones(driver.n_members, bool)
    for _ in range(10 * length + 10):  # a wrapper may pass on only some of the steps
        if (tape.lengths() >= last).all():
            break
        if starting[0]:
            actor.begin_episode()
        starting = driver.step(actor.act(tape, starting))
        if starting.any():
            ends = starting[:n_taped] & (tape.lengths() <= last)
            has_ended |= ends
            if not goes_on:
                last = np.where(ends, tape.lengths(), last)
            elif driver.is_single:
                driver.reset(None)
    else:
        raise ValueError("the env's wrappers pass almost none of the steps on to the env")

    if is_family:
        drawn.require_unchanged(models, tape, may_differ=has_ended & (not goes_on))
    episodes = []
    for member in range(n_taped):
        own = Problem(models[member], problem.criterion) if is_family else problem
        states, actions = (part[: last[member]] for part in tape.decisions(member))
        states = index_in(problem, tape.cores[member], states, np.arange(len(states)))
        was_cut = (
            has_ended[member] and not problem.traits.ends and (goes_on or len(states) < length)
        )
        excess_cost, drift = _excess(own, states, actions)
        optimum = optimum_of(own).cost
        episodes.append(
            _Episode(excess_cost, drift, len(states), bool(was_cut), own.model, optimum)
        )
    return episodes


def _excess(problem: Problem, states: Ints, actions: Ints) -> tuple[float, float]:
    """An episode's `excess_cost` and `drift`."""
    optimum = optimum_of(problem)
    losses: Floats = optimum.loss[states, actions]
    if problem.criterion.name != "average":
        return float(losses @ problem.discount ** np.arange(len(losses))), 0.0
    for_good = 0.0
    if optimum.gain_loss is not None:
        for_good = float(optimum.gain_loss[states, actions].sum())
        losses = np.where(np.isfinite(losses), losses, 0.0)
    counted = losses[int(WARM_UP * len(losses)) :]
    early, late = counted[: (len(counted) + 1) // 2], counted[len(counted) // 2 :]
    return for_good + float(counted.mean()), float(late.mean() - early.mean())


@contextmanager
def _seeded_globals(seed: int) -> Iterator[None]:
    """Seed the generators that noisy wrappers and networks draw from, and put them back after."""
    with ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            undo.callback(torch.set_rng_state, torch.get_rng_state())
            torch.default_generator.manual_seed(seed)
        yield
