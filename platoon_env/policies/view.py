"""What a policy would observe in each state, through an env's `obs_type` and wrappers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import gymnasium as gym

from platoon_env.mdp.observations import Observer
from platoon_env.mdp.policy import PolicyTable
from platoon_env.mdp.problem import Problem
from platoon_env.policies import rules
from platoon_env.policies.actions import n_bits
from platoon_env.policies.batches import split
from platoon_env.policies.per_station import n_stations
from platoon_env.utils.types import Bools, Ints


class Statistics(NamedTuple):
    """The running statistics by which a wrapper normalises observations."""

    wrapper: str
    observations: float  # how many went into them
    is_for_one_env: bool  # and not for all the members of a vector env


class Transform(NamedTuple):
    """What some wrappers do to observations."""

    names: tuple[str, ...]
    apply: Callable[[Any, Ints], Any]  # from a batch, and the states that it shows, to a batch
    statistics: tuple[Statistics, ...] = ()


class Caveats(NamedTuple):
    """What a grade must say about the env."""

    probed: tuple[str, ...] = ()  # wrappers that were only tried
    known_by_name: tuple[str, ...] = ()  # wrappers in other processes
    reward_wrappers: tuple[str, ...] = ()
    own_starts: tuple[str, ...] = ()  # what makes the env start elsewhere than the model does

    def plus(self, other: "Caveats") -> "Caveats":
        """Both together, with nothing twice."""
        joined = (ours + theirs for ours, theirs in zip(self, other, strict=True))
        return Caveats(*(tuple(dict.fromkeys(names)) for names in joined))


@dataclass(frozen=True)
class View:
    """The observations of `problem`'s states: the `observer`'s, through each of `transforms`.

    `replace(view, problem=..., observer=...)` shows another model through the same wrappers, as
    long as none of them is in `caveats.probed`: those may look at the env that they wrap.
    """

    problem: Problem
    observer: Observer
    space: gym.Space[Any]
    action_space: gym.Space[Any]
    transforms: tuple[Transform, ...] = ()
    caveats: Caveats = Caveats()  # noqa: RUF009
    core: Any = None  # the single env under the wrappers, if there is one in this process
    own_masks: Callable[[Ints], Bools] | None = None  # a wrapper's, in place of the model's
    later_checks: tuple[Callable[[PolicyTable], None], ...] = ()  # of the wrappers, by a policy
    members_differ: bool = False  # whether a vector env's members show a state differently
    has_vec_normalize: bool = False

    @classmethod
    def plain(cls, problem: Problem, obs_type: str = "state") -> "View":
        observer = problem.observer(obs_type)
        actions: gym.Space[Any] = gym.spaces.Discrete(problem.space.n_actions)
        return cls(problem, observer, observer.gym_space(), actions)

    def batch(self, states: Ints) -> Any:
        """The observations of these states, as one batch."""
        seen = self.observer.observe(states)
        for transform in self.transforms:
            seen = transform.apply(seen, states)
        return seen

    def each(self, states: Ints) -> list[Any]:
        """The same observations, one by one."""
        return split(self.batch(states))

    def masks(self, states: Ints, action_space: Any = None) -> Bools:
        """What `action_masks()` gives in these states, for the env's action space or this one."""
        if self.own_masks:
            return self.own_masks(states)
        masks_of = rules.station_masks if n_bits(action_space or self.action_space) else rules.masks
        return masks_of(self.problem, states)

    @property
    def n_bits(self) -> int:
        """The entries of an answer for each station, or each bit of an action; else 0."""
        return n_bits(self.action_space) or n_stations(self.problem)

    @property
    def statistics(self) -> list[Statistics]:
        return [found for transform in self.transforms for found in transform.statistics]

    def through(self, transform: Transform, space: gym.Space[Any]) -> "View":
        return replace(self, space=space, transforms=(*self.transforms, transform))

    def noting(self, caveats: Caveats) -> "View":
        return replace(self, caveats=self.caveats.plus(caveats))
