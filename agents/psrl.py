"""Posterior sampling on PlatoonStation-v0, from one unbroken run: a script to read, run and copy.

    python agents/psrl.py --scenario paper-1

Its tables are dense, which suits a few hundred states. `platoon train psrl` keeps sparse ones.
"""

import argparse
from typing import Any

import gymnasium as gym
import numpy as np

import platoon_env as pe
from platoon_env import flags

PRIOR = 2.0  # the weight of each pair's one made-up outcome
STEPS_PER_DRAW = 100
MOST_ENTRIES = 5_000_000  # of the table of counts


def solve(rewards: Any, chances: Any, may_choose: Any, discount: float, sweeps: int) -> Any:
    """Value iteration. It returns each state's best action."""
    values = np.zeros(len(rewards))
    for _ in range(sweeps):
        q = np.where(may_choose, rewards + discount * chances @ values, -np.inf)
        values += 0.8 * (q.max(axis=1) - values)  # a full step could go round a cycle for ever
    return q.argmax(axis=1)


def draw_model(counts: Any, rewards: Any, rng: np.random.Generator) -> tuple[Any, Any]:
    """Rewards and chances that could have given these counts: a Dirichlet draw for each pair.

    A pair also has one made-up outcome, which pays a hoped-for reward and leads to a nearby
    state. That is what makes it try an action that it knows little about.
    """
    nearby = counts.any(axis=1) | np.eye(len(counts), dtype=bool)  # [state, following state]
    places = (nearby[:, None, :] * rng.random(counts.shape)).argmax(axis=2)
    made_up = rng.standard_gamma(PRIOR, rewards.shape)
    weights = rng.standard_gamma(counts)
    weights[*np.indices(rewards.shape), places] += made_up
    totals = weights.sum(axis=2)
    # Nothing bounds the rewards that it has not seen, so now and then it hopes for a huge one.
    best, usual_size = max(rewards.max(), 0), np.average(abs(rewards), weights=totals)
    hope = best + (max(best, usual_size / 5) or 1) * rng.pareto(1)
    return rewards + made_up / totals * (hope - rewards), weights / totals[..., None]


def train(env: Any, steps: int, seed: int, discount: float) -> Any:
    """Learn from observations, masks and rewards alone, and return the best policy found."""
    n_states, n_actions = env.observation_space.n, env.action_space.n
    counts = np.zeros((n_states, n_actions, n_states))
    rewards = np.zeros((n_states, n_actions))  # each pair's mean so far
    allowed = np.ones((n_states, n_actions), bool)  # until a state's mask is seen
    rng = np.random.default_rng(seed)

    state, info = env.reset(seed=seed)
    for step in range(steps):
        allowed[state] = info["action_mask"]
        if step % STEPS_PER_DRAW == 0:
            plan = solve(*draw_model(counts, rewards, rng), allowed, discount, sweeps=300)
        action = plan[state] if allowed[state, plan[state]] else allowed[state].argmax()
        following, reward, terminated, _, info = env.step(action)
        if terminated:
            raise SystemExit("this script is for tasks with no end: use platoon train psrl")
        counts[state, action, following] += 1
        rewards[state, action] += (reward - rewards[state, action]) / counts[state, action].sum()
        state = following

    # The answer trusts the counts alone. A state that it never acted in sends what it can.
    tries = counts.sum(axis=2)
    chances = counts / np.maximum(tries, 1)[..., None]
    is_new = ~tries.any(axis=1)
    chances[is_new, :, state], rewards[is_new] = 1, rewards.min()
    policy = solve(rewards, chances, (tries > 0) | is_new[:, None], discount, sweeps=3000)
    return np.where(is_new, n_actions - 1, policy)


def main() -> None:
    parser = argparse.ArgumentParser(description="Train posterior sampling, and grade it exactly.")
    parser.add_argument("--steps", type=float, default=20_480, help="to train for (%(default)s)")
    parser.add_argument("--seed", type=int, default=0, help="fixes the whole run (0)")
    args = flags.parse(parser, needs_env=True)

    env: Any = gym.make(args.env_id, obs_type="index", max_episode_steps=-1, **args.env_kwargs)
    if args.horizon or env.observation_space.n**2 * env.action_space.n > MOST_ENTRIES:
        parser.error("for a horizon, or for a model this large, use: platoon train psrl")
    policy = train(env, args.steps, args.seed, args.discount or 1.0)
    print(pe.evaluate(policy, env, discount=args.discount))


if __name__ == "__main__":
    main()
