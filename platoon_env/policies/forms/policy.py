"""`Policy`: anything that acts on observations. Networks have their own modules."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from platoon_env.core.trust import NotExactError, not_exact
from platoon_env.envs.spaces import Numbered, PerStation
from platoon_env.policies.forms.answers import Decoder, action_and_memory, as_array
from platoon_env.policies.forms.masking import Masks
from platoon_env.policies.forms.slips import needs_a_tuple, require_one_argument
from platoon_env.policies.wrappers.observation_map import ObservationMap
from platoon_env.policies.wrappers.roles import Layer
from platoon_env.utils import checks
from platoon_env.utils.types import Array, Bools

LOGITS = (-np.inf, np.inf)  # their span
FORMS = (
    "an array or dict of actions, an array of action probabilities, a function of the observation, "
    "an SB3 model, a torch module, a result of solve or train, or threshold_policy(m). For any "
    "other agent, pass pe.batched(function), with a function from many observations to actions"
)


class ReadAgainError(Exception):
    """A policy has found that it misread its own earlier answers, and will now read them right."""


class ObservationBatch(NamedTuple):
    """Some observations for a policy to act on.

    Attributes:
        each: Makes a generator of the observations one by one.
        masks: For an agent with the given actions.
        decoder: None in a running env whose actions have no numbers. Answers then go as they are.
        starting: In a running env, whose episodes have just begun. Otherwise None, and the policy
            must then answer without memory, and with its probabilities in place of a sample.
    """

    observations: Any
    each: Callable[[], Generator[Any, None, None]]
    masks: Masks
    decoder: Decoder | None
    starting: Bools | None = None


class Policy(ABC):
    """Something that acts on observations.

    Attributes:
        form: What it is, in words. `manner` says how it is read, if its answers do not show that.
        takes_batches: If not, it may have a memory, and so acts for one env at a time.
        masked: Whether it chooses among the allowed actions only, or None if nobody has said.
        has_scores: Whether it is a network, and so masks its scores itself if it is `masked`.
    """

    form: str
    manner = ""
    takes_batches = True
    masked: bool | None = None
    has_scores = False
    gamma: float | None = None  # the discount that it trained with
    precision = 1.2e-7  # the rounding of its scores, relative

    def __init__(self, given: Any) -> None:
        self.given = given

    @abstractmethod
    def choices(self, batch: ObservationBatch) -> Array:
        """A row for each observation: see `answers.py`."""

    def scores(self, batch: ObservationBatch) -> Array:
        """What the choices are made from, which rounding changes only a little."""
        return self.choices(batch)

    def allowed(
        self, scores: Array, batch: ObservationBatch, span: tuple[float, float] = LOGITS
    ) -> Array:
        """Scores for each action or station. If it is `masked`, they rule out masked actions."""
        if not self.masked or batch.decoder is None:
            return scores
        n_actions, (lowest, highest) = batch.decoder.n_actions, span
        if scores.shape[1] == n_actions:
            return np.where(batch.masks(Numbered(n_actions)), scores, lowest)
        may = batch.masks(PerStation(n_actions)).reshape(len(scores), -1, 2)  # hold, and dispatch
        return np.where(may.all(axis=-1), scores, np.where(may[:, :, 1], highest, lowest))

    def fits(self, obs_map: ObservationMap) -> bool | None:
        """Whether it was made for these observations, if it can tell."""
        return None

    def check_spaces(self, obs_map: ObservationMap) -> None:  # noqa: B027
        """Refuse observations or actions that it was not made for."""

    def check_statistics(self, layers: list[Layer], obs_map: ObservationMap | None) -> str:
        """Refuse wrappers that normalise otherwise than in its training. Returns any doubt."""
        return ""

    @property
    def has_memory(self) -> bool:
        return callable(getattr(self.given, "reset", None))

    def forget(self) -> None:
        """Called before each episode of a running env."""
        if self.has_memory:
            self.given.reset()


class OneAtATime(Policy):
    """A policy that is asked about each observation in turn."""

    takes_batches = False

    def choices(self, batch: ObservationBatch) -> Array:
        answers = []
        with closing(batch.each()) as observations:
            for i, observation in enumerate(observations):
                answer, has_state = action_and_memory(self._answer(observation, batch, i))
                if has_state and batch.starting is None:
                    raise not_exact(
                        "a recurrent policy",
                        "it returns a state beside its action",
                        "If that second part is no state, return the action alone",
                    )
                # It may hand out the same array each time.
                answers.append(answer if type(answer) is int else as_array(answer).copy())
        return batch.decoder.each(answers) if batch.decoder else np.array(answers)

    @abstractmethod
    def _answer(self, observation: Any, batch: ObservationBatch, i: int) -> Any: ...


class Function(OneAtATime):
    form = "a function"

    def choices(self, batch: ObservationBatch) -> Array:
        try:
            return super().choices(batch)
        except NotExactError:
            raise
        except (TypeError, ValueError) as error:
            require_one_argument(self.given)
            if self._works_on_tuples(batch):
                raise needs_a_tuple(len(batch.observations[0])) from error
            raise

    def _answer(self, observation: Any, batch: ObservationBatch, i: int) -> Any:
        return self.given(observation)

    def _works_on_tuples(self, batch: ObservationBatch) -> bool:
        """Asked only once the function has failed on the observations as they are."""
        if getattr(batch.observations, "ndim", 0) != 2:  # they are not rows of numbers
            return False
        on_tuples = Function(lambda state: self.given(tuple(state.tolist())))
        try:
            OneAtATime.choices(on_tuples, batch)
        except Exception:  # this runs the user's code, on a state that it may not be meant for
            return False
        return True


class Predictor(OneAtATime):
    """An object with a `predict` like SB3's, which is asked about one observation at a time."""

    def __init__(self, given: Any, deterministic: bool) -> None:
        super().__init__(given)
        self.form, self._deterministic = f"{type(given).__name__}.predict", deterministic
        self._takes = inspect.signature(given.predict).parameters
        self._state: Any = None
        takes_any = any(one.kind is one.VAR_KEYWORD for one in self._takes.values())
        if "deterministic" not in self._takes and not takes_any:
            raise TypeError(
                f"{self.form} has no argument deterministic, as SB3's has. If it takes a batch of "
                "observations, as d3rlpy's does, pass pe.batched(algorithm.predict). If it takes "
                "one, pass algorithm.predict"
            )

    def forget(self) -> None:
        super().forget()
        self._state = None

    def _answer(self, observation: Any, batch: ObservationBatch, i: int) -> Any:
        if batch.starting is None and not self._deterministic:
            raise shows_no_probabilities(self.given)
        offered = {"state": self._state, "episode_start": batch.starting}
        options = {name: value for name, value in offered.items() if name in self._takes}
        if "action_masks" in self._takes and batch.decoder and self.masked is not False:
            options["action_masks"] = batch.masks(Numbered(batch.decoder.n_actions))[i]
        answer = self.given.predict(observation, deterministic=self._deterministic, **options)
        self._state = answer[1] if action_and_memory(answer)[1] else None
        return answer


def shows_no_probabilities(model: Any) -> NotExactError:
    return NotExactError(
        f"{type(model).__name__} does not show its action probabilities: pass "
        "pe.batched(function), with a function from a batch of observations to them, or use "
        "pe.estimate(policy, env, deterministic=False)"
    )


@dataclass(frozen=True)
class BatchedFunction:
    """What `batched` returns."""

    function: Callable[[Any], Any]

    def __call__(self, observations: Any) -> Any:
        return self.function(observations)


def batched(function: Callable[[Any], Any]) -> BatchedFunction:
    """Mark a policy as one that takes a NumPy batch of observations.

    This is the way in for JAX, d3rlpy, skrl and RLlib, and far quicker than a call for each state.

    Args:
        function: It returns an action, or a row of probabilities, for each observation.

    Returns:
        A policy for `evaluate`, `estimate` and all that take one.

    Example:
        >>> policy = pe.batched(lambda seen: (seen[:, 1] == 1) | (seen[:, 0] > 4))
        >>> pe.evaluate(policy, pe.Station()).is_optimal
        True
    """
    if not callable(function):
        raise TypeError(checks.complaint("function", "a function of a batch", function))
    return BatchedFunction(function)


class Batched(Policy):
    form = "a batched function"

    def choices(self, batch: ObservationBatch) -> Array:
        answer = self.given(batch.observations)
        is_sb3_pair = isinstance(answer, tuple) and len(answer) == 2 and answer[1] is None
        answers, n = as_array(answer[0] if is_sb3_pair else answer), length_of(batch.observations)
        if n == 1 and answers.shape[:1] != (1,):  # it may end in `squeeze()`
            answers = answers[None]
        if answers.shape[:1] != (n,):
            raise ValueError(
                f"a batched policy must return an action or a row of probabilities for each of the "
                f"{n:,} observations, but it returned the shape {answers.shape}"
            )
        return batch.decoder.batch(answers) if batch.decoder else answers


def length_of(batch: Any) -> int:
    while isinstance(batch, dict | tuple):
        batch = next(iter(batch.values())) if isinstance(batch, dict) else batch[0]
    return len(batch)
