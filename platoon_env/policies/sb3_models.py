"""Reading an SB3 model or policy, and checking that it is shown what it was trained on."""

import inspect
from typing import Any

import numpy as np
import torch

from platoon_env.policies import actions, rules
from platoon_env.policies.batches import BATCH, as_rows, in_batches
from platoon_env.policies.networks import NetworkReader, bit_probabilities, softmax
from platoon_env.policies.view import View
from platoon_env.utils.types import Array, Ints

_SAME_OBSERVATION = 1e-4
_RESTORE = (
    "pass the env with the statistics that it was trained with, as VecNormalize.load(file, venv)"
)
_OVERRIDE = "To grade it on these observations all the same, pass model.policy"


class SB3Reader(NetworkReader):
    def __init__(self, model: Any, deterministic: bool) -> None:
        super().__init__(getattr(model, "policy", model), deterministic)
        self._model = model
        self._policy: Any = self.module
        self._takes_masks = "action_masks" in inspect.signature(model.predict).parameters
        self.form = f"an SB3 {type(model).__name__}" + " with masks" * self._takes_masks
        if not deterministic:
            self.manner = "stochastic, by its action probabilities"
            if not hasattr(self._policy, "get_distribution"):
                self.manner = f"epsilon-greedy with epsilon {self._epsilon:g}"

    @property
    def _epsilon(self) -> float:
        return float(getattr(self._model, "exploration_rate", 0.0))

    def is_plain(self) -> bool:
        predict = getattr(self._model.predict, "__module__", "")
        return predict.startswith(("stable_baselines3.", "sb3_contrib.")) and super().is_plain()

    def check(self, view: View) -> None:
        _check_spaces(self._model, view)
        _check_normalisation(self._model, view)
        super().check(view)

    def outputs(self, view: View, states: Ints) -> Array:
        if self.deterministic:
            return self._greedy(view, states)
        if hasattr(self._policy, "get_distribution"):
            return self.scores(view, states)
        n_actions = view.problem.space.n_actions
        is_greedy = self._greedy(view, states)[:, None] == np.arange(n_actions)
        return np.asarray(self._epsilon / n_actions + (1 - self._epsilon) * is_greedy)

    def scores(self, view: View, states: Ints) -> Array:
        if not hasattr(self._policy, "get_distribution"):
            return self._greedy(view, states)
        seen = self._policy.obs_to_tensor(view.batch(states))[0]
        logits = logits_of(self._policy.get_distribution(seen, **self._masks(view, states)))
        is_bits = actions.n_bits(self._model.action_space)
        return bit_probabilities(logits) if is_bits else softmax(logits)

    def _greedy(self, view: View, states: Ints) -> Ints:
        masks = self._masks(view, states)
        chosen, _ = self._model.predict(view.batch(states), deterministic=True, **masks)
        return actions.numbered(chosen, self._model.action_space)

    def _masks(self, view: View, states: Ints) -> dict[str, Any]:
        if not self._takes_masks:
            return {}
        return {"action_masks": view.masks(states, self._model.action_space)}


def logits_of(law: Any) -> torch.Tensor:
    """Of one of SB3's distributions: a logit for each action, or for each bit of `MultiBinary`."""
    if hasattr(law, "distributions"):  # sb3-contrib has one of two choices for each bit
        return torch.stack([bit.logits[:, 1] - bit.logits[:, 0] for bit in law.distributions], 1)
    logits: torch.Tensor = law.distribution.logits
    return logits


def fits(space: Any, view: View) -> bool:
    """Whether a model built for `space` can read the view. The bounds of a Box do not matter."""
    if type(space) is type(view.space) and hasattr(space, "low"):
        return bool(space.shape == view.space.shape)
    if hasattr(space, "n") and view.observer.shows_index and not view.transforms:
        has_added_end = rules.terminal(view.problem)[-1]  # as `MDP.from_env` may give it
        if has_added_end and space.n == view.problem.space.n_states - 1:
            return True
    return bool(space == view.space)


def doubt_about_observations(model: Any, view: View) -> str:
    """What a grade must add if the model may have been trained on other observations."""
    is_untrained = getattr(model, "num_timesteps", None) == 0
    if is_untrained or not _can_be_normalised(model.observation_space):
        return ""
    last = _last_observations(model)
    if last is None:
        return " (it has no record of whether it was trained on these)"
    if view.statistics and view.problem.space.n_states <= BATCH and not _is_shown(last, view):
        return " (not the statistics of its last training step)"
    return ""


def _check_spaces(model: Any, view: View) -> None:
    if not fits(model.observation_space, view):
        raise ValueError(
            f"the model observes {model.observation_space}, but here it would be shown "
            f"{view.space}: pass evaluate an env with the station, obs_type and wrappers that it "
            "was trained on. A frame-stacked policy cannot be graded exactly: use pe.estimate"
        )
    if actions.count_actions(model.action_space) != view.problem.space.n_actions:
        raise ValueError(
            f"the model acts in {model.action_space}, but this station has "
            f"{view.problem.space.n_actions} actions"
        )


def _check_normalisation(model: Any, view: View) -> None:
    """Compare the view with the traces of training that SB3 saves with a model.

    One is its last observations, which `load(path, env=...)` drops. An on-policy model also has
    `_last_original_obs`, if and only if it was trained under `VecNormalize`.
    """
    if not getattr(model, "num_timesteps", 0):
        return
    last = _last_observations(model)
    is_on_policy = hasattr(model, "rollout_buffer")
    had_vec_normalize = is_on_policy and model._last_original_obs is not None

    for wrapper, count, is_for_one_env in view.statistics:
        trained_on = model.num_timesteps / (model.n_envs if is_for_one_env else 1)
        is_younger = count < trained_on / 2
        was_raw = _is_raw(last, view) or (is_on_policy and not had_vec_normalize and last is None)
        is_suspect = is_younger or (was_raw and wrapper == "VecNormalize")
        if is_suspect and (last is None or not _is_shown(last, view)):
            reason = (
                f"those of this {wrapper} come from {count:,.0f} observations, and the model has "
                f"trained for {model.num_timesteps:,} steps: {_RESTORE}"
                if is_younger
                else f"it was trained without {wrapper}: pass the env without it"
            )
            raise ValueError(
                f"the model was not trained with these statistics: {reason}. {_OVERRIDE}"
            )
    if view.statistics:
        return

    if last is not None:
        if view.transforms:
            is_foreign = had_vec_normalize and not _is_shown(last, view)
        else:
            is_foreign = isinstance(last, np.ndarray) and not _is_raw(last, view)
        if is_foreign:
            raise ValueError(
                "the model was trained on transformed observations, as VecNormalize makes: "
                f"{_RESTORE}. {_OVERRIDE}"
            )
    elif had_vec_normalize and _can_be_normalised(view.space) and not view.has_vec_normalize:
        raise ValueError(
            f"the model was trained under VecNormalize, which this env lacks: {_RESTORE}. If only "
            "its rewards were normalised, load it without env=, or pass model.policy"
        )


def _last_observations(model: Any) -> Any:
    return getattr(model, "_last_obs", None)  # a bare policy has none


def _can_be_normalised(space: Any) -> bool:
    return hasattr(space, "low") or hasattr(space, "spaces")


def _is_raw(last: Any, view: View) -> bool:
    return isinstance(last, np.ndarray) and view.observer.can_show(last[0])


def _is_shown(last: Any, view: View) -> bool:
    """Whether the view shows some state as the first of these observations."""
    wanted = as_rows(last)[0]
    compared = slice(None)
    if view.observer.context_size and view.observer.gym_space().shape == wanted.shape:
        compared = slice(-view.observer.context_size)  # it may have been seen on another model
    for states in in_batches(rules.live_states(view.problem)):
        rows = as_rows(view.batch(states))
        close = np.isclose(
            rows[:, compared], wanted[compared], rtol=_SAME_OBSERVATION, atol=_SAME_OBSERVATION
        )
        if close.all(axis=1).any():
            return True
    return False
