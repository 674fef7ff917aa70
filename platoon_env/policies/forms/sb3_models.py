"""An SB3 model as a policy, and the check that it is shown what it was trained on."""

import inspect
from typing import Any

import gymnasium as gym
import numpy as np
import torch

from platoon_env.envs.spaces import PerStation, actions_in
from platoon_env.models.corridor import actions_of
from platoon_env.models.space import BATCH, in_blocks
from platoon_env.models.wording import about_max_queue
from platoon_env.policies.forms.answers import as_array, as_probabilities
from platoon_env.policies.forms.networks import (
    evaluating,
    refuse_recurrent,
    softmax,
    station_probabilities,
)
from platoon_env.policies.forms.policy import ObservationBatch, Policy, shows_no_probabilities
from platoon_env.policies.wrappers.batches import as_rows
from platoon_env.policies.wrappers.observation_map import ObservationMap, observations_seen
from platoon_env.policies.wrappers.roles import Layer, is_vec_normalize
from platoon_env.utils.types import Array

OUR_PPO = "platoon_env_ppo"  # an attribute of its SB3 models, which train on raw features
_SAME_OBSERVATION = 1e-4
_RESTORE = (
    "pass the env with the statistics that it was trained with, as VecNormalize.load(file, venv), "
    "or on the command line --vec-normalize FILE"
)
_OVERRIDE = "To grade it on these observations all the same, pass model.policy"


class SB3Model(Policy):
    """A model, or its bare `policy`."""

    manner, has_scores = "greedy", True

    def __init__(self, given: Any, deterministic: bool) -> None:
        super().__init__(given)
        self.network: Any = getattr(given, "policy", given)
        self._deterministic, self._actions = deterministic, actions_in(given.action_space)
        self._takes = inspect.signature(given.predict).parameters
        self._has_values = hasattr(self.network, "q_net") or hasattr(self.network, "quantile_net")
        self._state: Any = None
        self.gamma = getattr(given, "gamma", None)
        # Ours leaves SB3 no last observations. With them, SB3 has gone on to train it.
        self._is_ours = hasattr(given, OUR_PPO) and given._last_obs is None
        self.form = "our PPO" if self._is_ours else f"an SB3 {type(given).__name__}"
        self.masked = self._takes_masks = "action_masks" in self._takes  # its `predict` settles it

    def choices(self, batch: ObservationBatch) -> Array:
        if batch.starting is not None and (self._takes_masks or not self.masked):
            return self._predicted(batch, self._deterministic)
        refuse_recurrent(self.network)
        if self._deterministic:
            return self._greedy(batch)
        if hasattr(self.network, "get_distribution"):
            self.manner = "stochastic, by its action probabilities"
            return self.scores(batch)
        if not (self._has_values or hasattr(self.given, "exploration_rate")) or not batch.decoder:
            raise shows_no_probabilities(self.given)
        epsilon, n = float(getattr(self.given, "exploration_rate", 0.0)), batch.decoder.n_actions
        self.manner = f"epsilon-greedy with epsilon {epsilon:g}"
        greedy = as_probabilities(self._greedy(batch), n)
        at_random = softmax(torch.as_tensor(self.allowed(np.zeros(greedy.shape), batch)))
        return np.asarray(epsilon * at_random + (1 - epsilon) * greedy)

    def _greedy(self, batch: ObservationBatch) -> Array:
        if self._takes_masks or not self.masked:
            return self._predicted(batch, deterministic=True)
        scores = self.allowed(self._outputs(batch), batch)
        is_per_station = isinstance(self._actions, PerStation)
        return np.asarray(actions_of(scores > 0) if is_per_station else scores.argmax(1), np.int32)

    def _outputs(self, batch: ObservationBatch) -> Array:
        """An actor's logits, or else the values of the actions."""
        with evaluating(self.network), torch.no_grad():
            if hasattr(self.network, "get_distribution"):
                return as_array(self.logits(batch))
            seen = self.network.obs_to_tensor(batch.observations)[0]
            if hasattr(self.network, "q_net"):
                return as_array(self.network.q_net(seen))
            if hasattr(self.network, "quantile_net"):
                return as_array(self.network.quantile_net(seen).mean(dim=1))
        raise shows_no_probabilities(self.given)

    def scores(self, batch: ObservationBatch) -> Array:
        if self._has_values:
            return self._outputs(batch)
        if not hasattr(self.network, "get_distribution"):
            return self._predicted(batch, deterministic=True)
        logits = torch.as_tensor(self.allowed(self._outputs(batch), batch))
        is_per_station = isinstance(self._actions, PerStation)
        return station_probabilities(logits) if is_per_station else softmax(logits)

    def logits(self, batch: ObservationBatch) -> torch.Tensor:
        """An actor's logit for each action, or for each station."""
        seen = self.network.obs_to_tensor(batch.observations)[0]
        distribution = self.network.get_distribution(seen, **self._masks(batch))
        if hasattr(distribution, "distributions"):  # sb3-contrib has one for each station
            each = [one.logits[:, 1] - one.logits[:, 0] for one in distribution.distributions]
            return torch.stack(each, 1)
        logits: torch.Tensor = distribution.distribution.logits
        return logits

    def _masks(self, batch: ObservationBatch) -> dict[str, Any]:
        is_given = self.masked and self._takes_masks
        return {"action_masks": batch.masks(self._actions)} if is_given and self._actions else {}

    def _predicted(self, batch: ObservationBatch, deterministic: bool) -> Array:
        options = self._masks(batch)
        if batch.starting is not None:
            offered = {"state": self._state, "episode_start": batch.starting}
            if batch.starting.all():
                offered["state"] = None
            options |= {name: value for name, value in offered.items() if name in self._takes}
        with evaluating(self.network):
            actions, self._state = self.given.predict(
                batch.observations, deterministic=deterministic, **options
            )
        return batch.decoder.batch(actions) if batch.decoder else np.asarray(actions)

    def fits(self, obs_map: ObservationMap) -> bool:
        """Whether the model can read these observations. The bounds of a Box do not matter."""
        space = self.given.observation_space
        if isinstance(space, gym.spaces.Box) and isinstance(obs_map.space, gym.spaces.Box):
            return space.shape == obs_map.space.shape
        if hasattr(space, "n") and obs_map.observer.shows_index and not obs_map.through:
            has_added_end = obs_map.problem.dynamics.terminal[-1]  # as `MDP.from_env` may give it
            if has_added_end and space.n == obs_map.problem.space.n_states - 1:
                return True
        return bool(space == obs_map.space)

    def check_spaces(self, obs_map: ObservationMap) -> None:
        model, n_actions = self.given, obs_map.problem.space.n_actions
        if not self.fits(obs_map):
            raise ValueError(
                f"the model observes {model.observation_space}, but here it would be shown "
                f"{obs_map.space}: pass an env with the station, obs_type and wrappers that it "
                "was trained on. A frame-stacked policy cannot be graded exactly: use pe.estimate."
                + about_max_queue(obs_map.problem.model)
            )
        if self._actions is None or self._actions.n_actions != n_actions:
            raise ValueError(
                f"the model acts in {model.action_space}, but this station has {n_actions} actions"
            )

    def check_statistics(self, layers: list[Layer], obs_map: ObservationMap | None) -> str:
        """Compare an env's wrappers with the traces of training that SB3 saves with a model.

        One trace is its last observations, which `load(path, env=...)` drops. An on-policy model
        also has those before normalising, if and only if it was trained under `VecNormalize`. SB3
        has no public names for the two, so tests guard these. `obs_map` is None if what the env
        shows cannot be worked out. Returns what a grade must add if there is doubt.
        """
        model = self.given
        steps, space = getattr(model, "num_timesteps", None), model.observation_space
        if steps == 0 or not isinstance(space, gym.spaces.Box | gym.spaces.Dict):
            return ""
        last = getattr(model, "_last_obs", None)  # a bare policy has none
        is_on_policy = hasattr(model, "rollout_buffer")
        original = model._last_original_obs if is_on_policy else None
        normalisers = [layer for layer in layers if observations_seen(layer) is not None]
        is_raw = obs_map is not None and _is_raw(last, obs_map)
        was_raw = is_raw or (is_on_policy and original is None and last is None)

        def is_shown() -> bool:
            return last is not None and obs_map is not None and _is_shown(last, obs_map)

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
            is_known = self._is_ours and obs_map is not None and not obs_map.through
            return "" if is_known else " (it has no record of whether it was trained on these)"
        if normalisers:
            is_small = obs_map is not None and obs_map.problem.space.n_states <= BATCH
            is_other = is_small and not is_shown()
            return " (not the statistics of its last training step)" if is_other else ""

        if obs_map is not None and not obs_map.through:
            is_foreign = isinstance(last, np.ndarray) and not is_raw
        else:
            is_unchanged = original is None or np.array_equal(as_rows(original), as_rows(last))
            is_foreign = not is_unchanged and not is_shown()
        if is_foreign:
            raise ValueError(
                "the model was trained on transformed observations, as VecNormalize makes: "
                f"{_RESTORE}. {_OVERRIDE}"
            )
        return ""


def _is_raw(last: Any, obs_map: ObservationMap) -> bool:
    """Whether the first of these observations is of some state, before any wrapper."""
    is_batch = isinstance(last, np.ndarray) and last.ndim == 2
    if not is_batch or obs_map.observer.obs_type != "features":
        return False
    return bool(obs_map.observer.states_with_features(last[0]))


def _is_shown(last: Any, obs_map: ObservationMap) -> bool:
    """Whether the map shows some state as the first of these observations."""
    wanted, compared = as_rows(last)[0], slice(None)
    context = getattr(obs_map.observer, "context_size", 0)
    if context and obs_map.observer.gym_space().shape == wanted.shape:
        compared = slice(-context)  # it may have been seen at another station of a family
    for rows in in_blocks(obs_map.live, BATCH):
        shown = as_rows(obs_map.batch(rows))[:, compared]
        is_close = np.isclose(shown, wanted[compared], _SAME_OBSERVATION, _SAME_OBSERVATION)
        if is_close.all(axis=1).any():
            return True
    return False
