"""Models from arrays, and from toy-text envs."""

import itertools
import re

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.toy_text import CliffWalkingEnv, FrozenLakeEnv, TaxiEnv
from scipy import sparse
from support import close

import platoon_env as pe

GOOD = {"transitions": np.full((3, 2, 3), 1 / 3), "costs": np.ones((3, 2))}


def changed(name, place, value):
    array = GOOD[name].copy()
    array[place] = value
    return {name: array}


@pytest.mark.parametrize("criterion", [{}, {"discount": 0.99}])
@pytest.mark.parametrize("station", [pe.Station(), pe.BatchStation(), pe.RushHourStation(repeat=2)])
def test_a_stations_arrays_are_the_station(station, criterion):
    arrays, best = station.to_arrays(), pe.solve(station, **criterion)
    dense = arrays.transitions.toarray().reshape(*arrays.costs.shape, -1)
    for model in (arrays, pe.MDP(*arrays), pe.MDP(dense, *arrays[1:])):
        ours = pe.solve(model, **criterion)
        assert ours.cost == close(best.cost) and (ours.policy == best.policy.ravel()).all()
        assert ours.cost_to_go == pytest.approx(best.cost_to_go.ravel(), rel=1e-9, abs=1e-9)


def test_a_trap_keeps_its_cost_and_a_function_sees_an_int():
    def trapped(state):
        assert type(state) is int
        return int(state % 2 and state // 2 != 30)

    model = pe.MDP(*pe.Station(0.4, 0.8, 5).to_arrays())
    assert pe.evaluate(trapped, model).cost == close(30.195348837209302)


def test_it_copies_its_arrays_and_ignores_what_cannot_be_chosen():
    costs = np.array([[1.0, np.nan], [np.inf, 2.0]])
    transitions = np.array([[[0, 1], [0, 0]], [[7, 7], [1, 0]]], np.float32)
    model = pe.MDP(transitions, costs, masks=np.eye(2))
    costs[:] = 0
    assert pe.solve(model).cost == pe.evaluate([1, 0], model).cost == 1.5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (changed("transitions", (1, 0, 0), 0.5), "state 1 and action 0 must sum to 1"),
        (changed("transitions", (2, 1), [2, -1, 0]), "state 2 and action 1 must be from 0 to 1"),
        (changed("transitions", (0, 1, 2), np.nan), "state 0 and action 1 must be from 0 to 1"),
        (changed("costs", (2, 0), np.nan), "cost of state 2 and action 0"),
        ({"transitions": np.full((2, 3, 3), 1 / 3)}, "from_toolbox"),
        ({"costs": np.ones(3)}, r"\(states, actions\)"),
        ({"costs": "cheap"}, "costs must be"),
        ({"masks": [[1, 1], [0, 0], [1, 1]]}, "no action in state 1"),
        ({"initial": [0.5, 0.2, 0]}, "initial must sum to 1"),
        ({"initial": 1}, "a probability for each"),
        ({"terminal": [2]}, "terminal must be true or false"),
        ({"terminal": [0, 0, 1]}, "state 2 is terminal, so its cost of 1 would never be paid"),
        ({"terminal": [0, 0, 1]} | changed("costs", 2, 0), "discount=1 for the total"),
    ],
)
def test_a_mistake_in_the_arrays_is_named(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pe.solve(pe.MDP(**GOOD | changes))


@pytest.mark.parametrize("is_sparse", [False, True])
def test_the_textbooks_grid_with_its_rewards_moved_to_the_entering_step(is_sparse):
    """Russell and Norvig's 4x3 world, whose start is worth 0.7053."""
    cells = [(x, y) for x in range(4) for y in range(3) if (x, y) != (1, 1)]
    moves, transitions = [(0, 1), (1, 0), (0, -1), (-1, 0)], np.zeros((11, 4, 11))
    for (i, (x, y)), action in itertools.product(enumerate(cells), range(4)):
        for turn, probability in ((0, 0.8), (1, 0.1), (3, 0.1)):
            dx, dy = moves[(action + turn) % 4]
            following = cells.index((x + dx, y + dy)) if (x + dx, y + dy) in cells else i
            transitions[i, action, following] += probability
    costs, terminal = np.full((11, 4), 0.04), np.arange(11) >= 9
    costs[9], costs[10] = 1, -1
    if is_sparse:
        transitions, terminal = sparse.csr_matrix(transitions.reshape(44, 11)), [0] * 9 + [1, 1]
    with pytest.raises(ValueError, match="never be paid") as refusal:
        pe.MDP(transitions, costs, terminal=terminal)
    names = {"costs": costs, "transitions": transitions, "terminal": terminal, "np": np}
    for advice in re.search(r"do (.*), times.* set (.*)", str(refusal.value)).groups():
        exec(advice, names)
    best = pe.solve(pe.MDP(transitions, costs, terminal=terminal), discount=1)
    assert best.cost == close(-0.7053, 1e-4)


def textbook_cost(env, discount, sweeps):
    values = np.zeros(len(env.P))
    for _ in range(sweeps):
        values = [
            max(
                sum(
                    p * (reward + (0 if ends else discount * values[to]))
                    for p, to, reward, ends in outcomes
                )
                for outcomes in env.P[state].values()
            )
            for state in range(len(values))
        ]
    return -env.initial_state_distrib @ values


@pe.trust
class Treadmill(gym.Env):
    """State 0 is entered both by an ending and by a step that goes on."""

    observation_space, action_space = gym.spaces.Discrete(2), gym.spaces.Discrete(2)
    initial_state_distrib = np.array([1.0, 0])
    P = {  # noqa: RUF012
        0: {0: [(1, 1, 1, False)], 1: [(1, 0, 2, True)]},
        1: {0: [(0.5, 0, 1, False), (0.5, 0, 0, True)], 1: [(1, 1, 0, False)]},
    }

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.s = 0
        return 0, {}

    def step(self, action):
        outcomes = self.P[self.s][action]
        _, self.s, reward, ends = outcomes[self.np_random.integers(len(outcomes))]
        return self.s, reward, ends, False, {}


@pytest.mark.parametrize("kind", [FrozenLakeEnv, CliffWalkingEnv, TaxiEnv, Treadmill])
def test_a_toy_text_env_against_textbook_value_iteration(kind):
    env = kind()
    assert pe.solve(env, horizon=16).cost == close(textbook_cost(env, 1, 16))
    best = pe.solve(env, discount=0.5)
    assert best.exact and best.cost == close(textbook_cost(env, 0.5, 55))
    table = best.policy[: len(env.P)]
    for policy in (table, table.__getitem__):
        assert pe.evaluate(policy, env, discount=0.5).is_optimal
    with pytest.raises(ValueError, match="discount=1 for the total"):
        pe.solve(env)


def test_frozen_lake_is_learnt_simulated_and_regretted():
    env = gym.make("FrozenLake-v1")
    assert pe.train("q-learning", env, discount=0.95, steps=2e6).curve.gaps[-1] < 0.01
    best = pe.solve(env, horizon=20)
    low, high = pe.simulate(best, env, horizon=20, steps=20_000).interval
    assert low < best.cost / 20 < high
    assert pe.simulate(best.policy[:, 0], env, steps=5000).mean < -0.005  # episode after episode

    best, recorded = pe.solve(env, discount=0.95), pe.RecordRegret(env, discount=0.95)
    recorded.reset(seed=0)
    assert recorded.step(3)[4]["regret"] == close(best.action_costs[0, 3] - best.cost_to_go[0])


def test_an_env_that_does_not_follow_its_p_is_refused():
    class Generous(FrozenLakeEnv):
        def step(self, action):
            state, reward, *rest = super().step(action)
            return state, reward + 1, *rest

    with pytest.raises(ValueError, match="Generous has its own step"):
        pe.MDP.from_env(Generous())
    with pytest.raises(TypeError, match="initial_state_distrib"):
        pe.MDP.from_env(gym.make("CartPole-v1"))
