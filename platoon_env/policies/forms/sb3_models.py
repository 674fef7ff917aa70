"""An SB3 model as a policy, and the check that it is shown what it was trained on."""

import inspect
from typing import Any

import gymnasium as gym
import numpy as np
import torch

from platoon_env.envs.spaces import PerStation, actions_in
from platoon_env.models.space import BATCH, in_blocks
from platoon_env.policies.forms.answers import as_probabilities
from platoon_env.policies.forms.networks import (
    evaluating,
    refuse_recurrent,
    softmax,
    station_chances,
)
from platoon_env.policies.forms.policy import Policy, Question, shows_no_probabilities
from platoon_env.policies.wrappers.batches import as_rows
from platoon_env.policies.wrappers.observation_map import View, observations_seen
from platoon_env.policies.wrappers.roles import Layer, is_vec_normalize
from platoon_env.utils.types import Array

_SAME_OBSERVATION = 1e-4
_RESTORE = (
    "pass the env with the statistics that it was trained with, as VecNormalize.load(file, venv)"
)
_OVERRIDE = "To grade it on these observations all the same, pass model.policy"


class SB3Model(Policy):
    """A model, or its bare `policy`."""

    manner = "greedy"

    def __init__(self, given: Any, deterministic: bool) -> None:
        super().__init__(given)
        self.network: Any = getattr(given, "policy", given)
        self._deterministic, self._actions = deterministic, actions_in(given.action_space)
        self._takes = inspect.signature(given.predict).parameters
        self._state: Any = None
        self.gamma = getattr(given, "gamma", None)
        self.form = f"an SB3 {type(given).__name__}"
        if "action_masks" in self._takes:
            self.form, self.masked = f"{self.form} with masks", self._actions

    def choices(self, question: Question) -> Array:
        if question.starting is not None:
            return self._predicted(question, self._deterministic)
        refuse_recurrent(self.network)
        if self._deterministic:
            return self._predicted(question, deterministic=True)
        if hasattr(self.network, "get_distribution"):
            self.manner = "stochastic, by its action probabilities"
            return self.scores(question)
        has_values = hasattr(self.network, "q_net") or hasattr(self.network, "quantile_net")
        if not (has_values or hasattr(self.given, "exploration_rate")) or not question.decoder:
            raise shows_no_probabilities(self.given)
        epsilon, n = float(getattr(self.given, "exploration_rate", 0.0)), question.decoder.n_actions
        self.manner = f"epsilon-greedy with epsilon {epsilon:g}"
        greedy = as_probabilities(self._predicted(question, deterministic=True), n)
        return np.asarray(epsilon / n + (1 - epsilon) * greedy)

    def scores(self, question: Question) -> Array:
        if not hasattr(self.network, "get_distribution"):
            return self._predicted(question, deterministic=True)
        with evaluating(self.network), torch.no_grad():
            logits = self.logits(question)
        return station_chances(logits) if isinstance(self._actions, PerStation) else softmax(logits)

    def logits(self, question: Question) -> torch.Tensor:
        """An actor's logit for each action, or for each station."""
        seen = self.network.obs_to_tensor(question.batch)[0]
        law = self.network.get_distribution(seen, **self._masks(question))
        if hasattr(law, "distributions"):  # sb3-contrib has one of two choices for each station
            return torch.stack(
                [one.logits[:, 1] - one.logits[:, 0] for one in law.distributions], 1
            )
        logits: torch.Tensor = law.distribution.logits
        return logits

    def _masks(self, question: Question) -> dict[str, Any]:
        return {"action_masks": question.masks(self.masked)} if self.masked else {}

    def _predicted(self, question: Question, deterministic: bool) -> Array:
        options = self._masks(question)
        if question.starting is not None:
            offered = {"state": self._state, "episode_start": question.starting}
            if question.starting.all():
                offered["state"] = None
            options |= {name: value for name, value in offered.items() if name in self._takes}
        with evaluating(self.network):
            actions, self._state = self.given.predict(
                question.batch, deterministic=deterministic, **options
            )
        return question.decoder.batch(actions) if question.decoder else np.asarray(actions)

    def fits(self, view: View) -> bool:
        """Whether the model can read the view. The bounds of a Box do not matter."""
        space = self.given.observation_space
        if isinstance(space, gym.spaces.Box) and isinstance(view.space, gym.spaces.Box):
            return space.shape == view.space.shape
        if hasattr(space, "n") and view.observer.shows_index and not view.through:
            has_added_end = view.problem.dynamics.terminal[-1]  # as `MDP.from_env` may give it
            if has_added_end and space.n == view.problem.space.n_states - 1:
                return True
        return bool(space == view.space)

    def check_spaces(self, view: View) -> None:
        model, n_actions = self.given, view.problem.space.n_actions
        if not self.fits(view):
            raise ValueError(
                f"the model observes {model.observation_space}, but here it would be shown "
                f"{view.space}: pass an env with the station, obs_type and wrappers that it "
                "was trained on. A frame-stacked policy cannot be graded exactly: use pe.estimate"
            )
        if self._actions is None or self._actions.n_actions != n_actions:
            raise ValueError(
                f"the model acts in {model.action_space}, but this station has {n_actions} actions"
            )

    def check_statistics(self, layers: list[Layer], view: View | None) -> str:
        """Compare an env's wrappers with the traces of training that SB3 saves with a model.

        One trace is its last observations, which `load(path, env=...)` drops. An on-policy model
        also has those before normalising, if and only if it was trained under `VecNormalize`. SB3
        has no public names for the two, so tests guard these. `view` is None if what the env shows
        cannot be worked out. Returns what a grade must add if there is doubt.
        """
        model = self.given
        steps, space = getattr(model, "num_timesteps", None), model.observation_space
        if steps == 0 or not isinstance(space, gym.spaces.Box | gym.spaces.Dict):
            return ""
        last = getattr(model, "_last_obs", None)  # a bare policy has none
        is_on_policy = hasattr(model, "rollout_buffer")
        original = model._last_original_obs if is_on_policy else None
        normalisers = [layer for layer in layers if observations_seen(layer) is not None]
        is_raw = view is not None and _is_raw(last, view)
        was_raw = is_raw or (is_on_policy and original is None and last is None)

        def is_shown() -> bool:
            return last is not None and view is not None and _is_shown(last, view)

        for layer in normalisers if steps else []:
            seen = observations_seen(layer) or 0
            copies = model.n_envs if isinstance(layer.wrapper, gym.Env) else 1
            is_younger = 2 * copies * seen < (steps or 0)  # they saw under half of its training
            if (is_younger or (was_raw and is_vec_normalize(layer.wrapper))) and not is_shown():
                reason = f"it was trained without {layer.name}: pass the env without it"
                if is_younger:
                    reason = (
                        f"those of this {layer.name} come from {seen:,.0f} observations, and the "
                        f"model has trained for {steps:,} steps: {_RESTORE}"
                    )
                raise ValueError(
                    f"the model was not trained with these statistics: {reason}. {_OVERRIDE}"
                )

        if last is None:
            has_wrapper = any(is_vec_normalize(layer.wrapper) for layer in layers)
            if original is not None and not (has_wrapper or normalisers):
                raise ValueError(
                    f"the model was trained under VecNormalize, which this env lacks: {_RESTORE}. "
                    "If only its rewards were normalised, load it with no env, or pass model.policy"
                )
            return " (it has no record of whether it was trained on these)"
        if normalisers:
            is_small = view is not None and view.problem.space.n_states <= BATCH
            is_other = is_small and not is_shown()
            return " (not the statistics of its last training step)" if is_other else ""

        if view is not None and not view.through:
            is_foreign = isinstance(last, np.ndarray) and not is_raw
        else:
            was_changed = original is not None and not np.array_equal(
                as_rows(original), as_rows(last)
            )
            is_foreign = was_changed and not is_shown()
        if is_foreign:
            raise ValueError(
                "the model was trained on transformed observations, as VecNormalize makes: "
                f"{_RESTORE}. {_OVERRIDE}"
            )
        return ""


def _is_raw(last: Any, view: View) -> bool:
    """Whether the first of these observations is of some state, before any wrapper."""
    if not isinstance(last, np.ndarray) or last.ndim != 2 or view.observer.obs_type != "features":
        return False
    return bool(view.observer.states_with_features(last[0]))


def _is_shown(last: Any, view: View) -> bool:
    """Whether the view shows some state as the first of these observations."""
    wanted, compared = as_rows(last)[0], slice(None)
    context = getattr(view.observer, "context_size", 0)
    if context and view.observer.gym_space().shape == wanted.shape:
        compared = slice(-context)  # it may have been seen at another station of a family
    for numbers in in_blocks(view.live, BATCH):
        rows = as_rows(view.batch(numbers))[:, compared]
        if (
            np.isclose(rows, wanted[compared], _SAME_OBSERVATION, _SAME_OBSERVATION)
            .all(axis=1)
            .any()
        ):
            return True
    return False
