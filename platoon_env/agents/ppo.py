"""Our PPO (Schulman et al., 2017), for every kind of model. Importing this loads torch.

It trains the networks of a Stable-Baselines3 model, so the result saves, loads and predicts as any
other. Unlike in the textbook, the envs come in groups and half start anywhere (`rollouts.py`), the
critic is solved by least squares and discounts at first (`critic.py`), and a log barrier replaces
the entropy bonus.

Since `predict` gets no masks, sampling uses none either. The barrier steers it to allowed actions.
"""

from collections.abc import Callable

import torch
from gymnasium.spaces import flatdim
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from torch import Tensor, nn

from platoon_env.agents.critic import Critic
from platoon_env.agents.recipes import PPORecipe
from platoon_env.agents.rollouts import Rollout, Visited, env_arguments, make_pools
from platoon_env.agents.sb3_training import on_its_own
from platoon_env.agents.task import Task
from platoon_env.policies.forms.sb3_models import OUR_PPO
from platoon_env.sb3 import PlatoonVecEnv
from platoon_env.utils.types import Array, Floats

_CLIP_RANGE, _MAX_GRAD_NORM = 0.2, 0.5  # as in SB3
_SMALLEST_ROLLOUT = 64


def learn(task: Task, recipe: PPORecipe, progress: Callable[[int], None] | None = None) -> PPO:
    """Train on as many whole rollouts as the task's budget holds."""
    largest = recipe.n_envs * recipe.n_steps
    wanted = max(task.steps // recipe.fewest_rollouts, _SMALLEST_ROLLOUT)
    affordable = min(wanted, largest, task.steps)  # the steps of one rollout, over all envs
    pools = make_pools(task, recipe, affordable // recipe.n_steps)
    n_envs = sum(pool.env.num_envs for pool in pools)
    n_steps = affordable // n_envs
    n_rollouts, marks = task.steps // (n_envs * n_steps), task._checkpoints()
    noisiness = (largest / affordable) ** 0.5  # of a gradient, beside one from a full rollout
    first_rate = recipe.learning_rate / noisiness**0.5

    with on_its_own():
        model = _sb3_model(task, recipe, n_envs)
        actor = Actor(model, recipe, per_station=task._is_corridor)
        for done in range(n_rollouts):
            visited = Visited(task, actor.probabilities, most=n_envs * (2 * n_steps + 1))
            rollouts = [pool.collect(visited, n_steps) for pool in pools]
            features, masks = torch.as_tensor(visited.features), torch.as_tensor(visited.masks)
            if done in (0, n_rollouts // 8):  # once more, when the policy visits better states
                critic = Critic(task.criterion, recipe, features, rollouts)
            errors = critic.fit(features, rollouts, done + 1)
            decay = model.gamma * recipe.gae_lambda
            advantages = [
                _advantages(*of_pool, decay)
                for of_pool in zip(errors, rollouts, critic.noise, strict=True)
            ]

            remaining = 1 - done / n_rollouts
            barrier = recipe.barrier * noisiness + recipe.early_barrier * remaining**6
            actor.improve(features, masks, rollouts, advantages, first_rate * remaining, barrier)

            model.num_timesteps += n_envs * n_steps
            if progress:
                progress(model.num_timesteps)
            if model.num_timesteps >= marks[0] and done < n_rollouts - 1:
                marks = [mark for mark in marks if mark > model.num_timesteps]
                task.report(model)
        critic.copy_into(model.policy)
    return model


def _sb3_model(task: Task, recipe: PPORecipe, n_envs: int) -> PPO:
    """Its env gives it its spaces, and is never stepped here."""
    env = PlatoonVecEnv(task.make_vec(n_envs, **env_arguments(task, "features")))
    critic_width = Critic.width(flatdim(env.observation_space), recipe)
    layers = {"pi": [recipe.hidden] * recipe.layers, "vf": [critic_width]}
    model = PPO(
        "MlpPolicy",
        env,
        n_steps=recipe.n_steps,
        batch_size=recipe.n_steps * n_envs,
        gamma=task.criterion.discount or 1.0,
        gae_lambda=recipe.gae_lambda,
        policy_kwargs={"net_arch": layers, "activation_fn": nn.ReLU},
        seed=task.seed % 2**32,
        device="cpu",
    )
    model.set_logger(Logger(None, []))  # SB3's default leaves a folder behind for each run
    vars(model)[OUR_PPO] = True
    return model


def _advantages(errors: Floats, rollout: Rollout, noise: float, decay: float) -> Floats:
    """Generalised advantage estimates, standardised within their pool.

    A rollout that is quieter than the usual `noise` is not scaled up, since it says no more.
    """
    advantages = errors.copy()
    for step in reversed(range(len(errors) - 1)):
        advantages[step] += decay * rollout.unbroken[step] * advantages[step + 1]
    advantages -= advantages.mean()
    advantages /= max(advantages.std(), noise) or 1.0
    return advantages


class Actor:
    """The model's policy network. It makes one choice, or on a corridor one for each station."""

    def __init__(self, model: PPO, recipe: PPORecipe, per_station: bool) -> None:
        self._network = nn.Sequential(
            model.policy.mlp_extractor.policy_net, model.policy.action_net
        )
        self._optimizer = torch.optim.Adam(self._network.parameters(), eps=1e-5, fused=True)
        self._recipe, self._per_station = recipe, per_station

    def _log_probabilities(self, features: Tensor) -> Tensor:
        """By state, then by choice, then by option."""
        logits: Tensor = self._network(features)
        if self._per_station:  # each logit is of dispatching, against holding
            return torch.stack([torch.zeros_like(logits), logits], dim=-1).log_softmax(dim=-1)
        return logits[:, None].log_softmax(dim=-1)

    @torch.no_grad()
    def probabilities(self, features: Array) -> Array:
        return self._log_probabilities(torch.as_tensor(features)).exp().numpy()

    def improve(
        self,
        features: Tensor,
        masks: Tensor,
        rollouts: list[Rollout],
        advantages: list[Floats],
        rate: float,
        barrier: float,
    ) -> None:
        """Gradient steps on PPO's clipped objective. `features` and `masks` go by state."""
        states = torch.cat([torch.as_tensor(one.states).flatten() for one in rollouts])
        actions = torch.cat([torch.as_tensor(one.actions).flatten(0, 1) for one in rollouts])[
            ..., None
        ]
        gains = torch.cat([torch.as_tensor(one).flatten() for one in advantages]).float()
        shares = masks / masks.sum(dim=1, keepdim=True)
        with torch.no_grad():
            before = self._log_probabilities(features)[states].gather(-1, actions).sum(dim=(1, 2))

        self._optimizer.param_groups[0]["lr"] = rate
        for _ in range(self._recipe.n_epochs):
            for batch in torch.randperm(len(states)).chunk(self._recipe.minibatches):
                distinct, places = torch.unique(states[batch], return_inverse=True)
                log_probabilities = self._log_probabilities(features[distinct]).index_select(
                    0, places
                )
                now = log_probabilities.gather(-1, actions[batch]).sum(dim=(1, 2))
                ratio = (now - before[batch]).exp()
                clipped = ratio.clamp(1 - _CLIP_RANGE, 1 + _CLIP_RANGE)
                objective = torch.min(ratio * gains[batch], clipped * gains[batch]).mean()
                # An entropy bonus fades as an action dies out. This term keeps its pull, so an
                # allowed action that looked bad is still tried when the critic knows better.
                of_allowed = (shares[states[batch]] * log_probabilities.flatten(1)).sum(dim=1)
                objective += barrier * of_allowed.mean()
                self._optimizer.zero_grad()
                (-objective).backward()  # type: ignore[no-untyped-call]
                nn.utils.clip_grad_norm_(self._network.parameters(), _MAX_GRAD_NORM)
                self._optimizer.step()
