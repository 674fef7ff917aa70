"""Rules on arrays, costs on outcomes, `reachable_only`, and envs that need no tables."""

import random

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy import sparse
from support import close

import platoon_env as pe

CRITERIA = [{}, {"discount": 0.9}, {"horizon": 6}]


class Machine(pe.Model):
    axes, actions, start = {"wear": 6}, ("run", "mend"), (0,)

    def decide(self, state, action):
        (wear,) = state
        return (9.0, (0,)) if action else (wear, (wear,)) if wear < 5 else None

    def arrivals(self, afterstate):
        (wear,) = afterstate
        return [(0.6, (wear,)), (0.4, (min(wear + 1, 5),), 0.5 * wear)]


class OnArrays(Machine):
    vectorized = True

    def decide(self, state, action):
        (wear,) = state
        return (9.0, (0,)) if action else (np.where(wear < 5, wear, np.inf), (wear,))

    def arrivals(self, afterstate):
        (wear,) = afterstate
        return [(0.6, (wear,)), (0.4, (np.minimum(wear + 1, 5),), 0.5 * wear)]


def trail(env, seed=0, steps=300):
    env.reset(seed=seed)
    return [str(env.step(int(slot % 9 == 0))) for slot in range(steps)]


@pytest.mark.parametrize("criterion", CRITERIA)
def test_both_kinds_of_rule_give_the_mean_of_an_outcomes_cost(criterion):
    moves = np.stack(
        [0.6 * np.eye(6) + 0.4 * np.eye(6, k=1), np.tile([0.6, 0.4, 0, 0, 0, 0], (6, 1))], 1
    )
    costs = np.column_stack([1.2 * np.arange(6), np.full(6, 9)])
    masks = np.column_stack([np.arange(6) < 5, np.ones(6)])
    expected = pe.solve(pe.MDP(moves, costs, masks, moves[0, 0]), **criterion)
    for model in (Machine(), OnArrays()):
        best = pe.solve(model, **criterion)
        assert best.cost == close(expected.cost) and (best.policy == expected.policy).all()


def test_an_env_pays_the_cost_that_it_drew():
    env = OnArrays().make_env()
    paid = set()
    for seed in range(20):
        env.reset(seed=seed, options={"state": (4,)})
        seen, reward, *_, info = env.step(0)
        paid.add((int(seen[0]), reward, info["cost"]))
    assert paid == {(4, -4, 4), (5, -6, 6)}
    assert env.unwrapped.P[4][0] == [(0.6, 4, -4, False), (0.4, 5, -6, False)]
    assert trail(env) == trail(Machine().make_env())
    costs = pe.simulate([0] * 6, Machine(), steps=500, trajectories=True).trajectories["costs"]
    assert {4, 6} <= set(costs.ravel()) and 4.8 not in costs


def test_a_toy_text_model_pays_drawn_rewards():
    env = pe.MDP.from_env(gym.make("FrozenLake-v1")).make_env(initial_state=14)
    rewards = [(env.reset(seed=seed), env.step(2)[1])[1] for seed in range(30)]
    assert set(rewards) == {0, 1}


@pytest.mark.parametrize("kind", [Machine, OnArrays])
@pytest.mark.parametrize("horizon", [None, 40])
def test_an_env_with_no_tables_is_the_same_env(kind, horizon, monkeypatch):
    def trails():
        envs = kind().make_vec(3, horizon=horizon, max_episode_steps=25)
        envs.reset(seed=1)
        batches = [str(envs.step(np.arange(3) == slot % 7)) for slot in range(60)]
        return trail(kind().make_env(horizon=horizon, obs_type="features"), steps=40), batches

    with_tables = trails()
    monkeypatch.setattr("platoon_env.envs.checked_rules.MOST_PAIRS_TO_READ", 0)
    monkeypatch.setattr(
        "platoon_env.core.problem.dynamics_of", lambda *_: pytest.fail("it read the tables")
    )
    assert trails() == with_tables


class Pipeline(pe.Model):
    """Lost sales with a lead time of 20, whose states do not fit in 64 bits."""

    axes = {"stock": 40} | {f"due_{i}": 11 for i in range(19)}
    actions, start, vectorized = tuple(f"order {n}" for n in range(11)), (0,) * 21, True

    def decide(self, state, order):
        return 0.0, (*state, order)

    def arrivals(self, afterstate):
        stock, due, *later = afterstate
        lefts = [(demand, np.maximum(stock - demand, 0)) for demand in range(10)]
        return [
            (0.1, (np.minimum(left + due, 39), *later), left + 4 * (demand - stock + left))
            for demand, left in lefts
        ]


def test_an_env_exists_at_any_size_and_the_solver_says_why_it_cannot():
    env, envs = Pipeline().make_env(), Pipeline().make_vec(2)
    check_env(env.unwrapped, skip_render_check=True)
    env.reset(seed=0), envs.reset(seed=0)
    for _ in range(30):
        (seen, reward, *_), (batch, rewards, *_) = env.step(5), envs.step(np.full(2, 5))
        assert (seen == batch[0]).all() and reward == rewards[0]
    assert seen[0] >= 5 and (seen[1:] == 5).all()
    with pytest.raises(ValueError, match="20 million.*reachable_only"):
        pe.solve(Pipeline())


class Deadlines(pe.Model):
    """Each waiting truck has some slots left. The action releases the most urgent ones."""

    start = ()

    def __init__(self, bays, longest, reachable_only):
        self.bays, self.longest, self.reachable_only = bays, longest, reachable_only
        self.axes = {f"bay_{bay}": longest + 1 for bay in range(bays)}
        self.actions = tuple(f"release {count}" for count in range(bays + 1))

    def decide(self, state, count):
        trucks = sorted(slots for slots in state if slots)
        staying = trucks[count:]
        if count > len(trucks) or len(staying) == self.bays or 1 in staying:
            return None
        return 0.3 * len(staying) - 5 * max(count - 1, 0), tuple(slots - 1 for slots in staying)

    def arrivals(self, staying):
        def padded(*trucks):
            return tuple(sorted(trucks)) + (0,) * (self.bays - len(trucks))

        comes = [(0.4 / self.longest, padded(*staying, n + 1)) for n in range(self.longest)]
        return [(0.6, padded(*staying)), *comes]


@pytest.mark.parametrize("criterion", CRITERIA)
def test_reachable_only_changes_no_figure(criterion):
    whole, thin = Deadlines(3, 4, False), Deadlines(3, 4, True)
    full, best = pe.solve(whole, **criterion), pe.solve(thin, **criterion)
    assert best.cost == close(full.cost) and best.policy.shape == full.policy.shape
    assert best.policy[2, 3, 0].tolist() == full.policy[2, 3, 0].tolist()
    assert np.isnan(best.cost_to_go[3, 2, 0]).all()
    assert pe.evaluate(best, thin, **criterion).is_optimal
    assert pe.evaluate(full.policy, thin, **criterion).is_optimal
    worst = [pe.evaluate(lambda _: 1, model, **criterion).mistakes[0] for model in (whole, thin)]
    assert worst[0].state == worst[1].state and worst[0].excess_cost == close(worst[1].excess_cost)
    assert trail(thin.make_env()) == trail(whole.make_env())


def test_only_the_reachable_states_count_against_the_limit(tmp_path):
    with pytest.raises(ValueError, match="reachable_only = True"):
        pe.solve(Deadlines(8, 6, False))
    model = Deadlines(8, 6, True)
    assert pe.solve(model).cost == close(pe.solve(Deadlines(6, 6, True)).cost)
    run = pe.train("q-learning", Deadlines(3, 4, True), steps=300_000)
    loaded = pe.load_run(run.save(tmp_path / "run.json"))
    assert pe.evaluate(loaded, Deadlines(3, 4, True)).gap == close(run.curve.gaps[-1])
    assert run.curve.gaps[-1] < 0.02


def only_at_three(wear, wrong, right):
    return np.where(wear == 3, wrong, right)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"decide": lambda _, s, a: (only_at_three(s[0], np.nan, 1), s)}, "cost must be"),
        (
            {"decide": lambda _, s, a: (np.ones(3)[np.minimum(s[0], 3) % 4 * (s[0] == 3)], s)},
            "Index",
        ),
        ({"arrivals": lambda _, s: [(only_at_three(s[0], 0.5, 1), s)]}, "sum to 1"),
        ({"arrivals": lambda _, s: [(1, (only_at_three(s[0], 6, 0),))]}, "a state must be"),
        ({"arrivals": lambda _, s: [(1, s, only_at_three(s[0], np.inf, 0))]}, "outcome's cost"),
    ],
)
def test_a_mistake_on_arrays_names_a_state_and_an_action(rule, message):
    with pytest.raises((TypeError, ValueError), match=rf"state \(3,\) and action 0.*{message}"):
        pe.solve(type("Mine", (OnArrays,), rule)())


def test_scalar_code_on_arrays_is_not_read_in_silence():
    with pytest.raises(ValueError, match="ambiguous"):
        pe.solve(type("Mine", (Machine,), {"vectorized": True})())


@pytest.mark.parametrize(
    "rule",
    [
        {"decide": lambda _, s, a: (np.sum(s), s)},
        {"arrivals": lambda _, s: [(1, (np.max(s[0] - 2, 0).clip(0),))]},
        {"measures": lambda _, s, a: {"wear": np.mean(s)}},
    ],
)
def test_rules_that_mix_the_states_of_a_batch_are_refused(rule):
    with pytest.raises(ValueError, match="mix the states"):
        pe.solve(type("Mine", (OnArrays,), rule)())


@pytest.mark.parametrize("draw", [random.random, np.random.default_rng(0).random])
@pytest.mark.parametrize(
    "rule",
    [
        lambda draw: {"decide": lambda _, s, a: (draw() if a else 1, s)},
        lambda draw: {"arrivals": lambda _, s: [(1, (int(draw() < 0.5),))]},
    ],
)
def test_rules_that_sample_are_refused(rule, draw):
    with pytest.raises(ValueError, match="must not draw random numbers"):
        pe.solve(type("Mine", (Machine,), rule(draw))())


def test_the_toolboxs_layout():
    moves = np.array([[[0.2, 0.8, 0], [0.2, 0, 0.8], [0.2, 0, 0.8]], [[1, 0, 0]] * 3])
    by_pair, values = np.array([[0.0, 0], [0, 1], [5, 2]]), np.zeros(3)
    for _ in range(400):
        values = (by_pair + 0.9 * (moves @ values).T).max(axis=1)
    by_move = by_pair.T[:, :, None] * np.ones(3)
    for transitions in (moves, [sparse.csr_matrix(one) for one in moves]):
        for rewards in (by_pair, by_move):
            best = pe.solve(pe.MDP.from_toolbox(transitions, rewards), discount=0.9)
            assert best.cost_to_go == close(-values)
    assert pe.solve(pe.MDP.from_toolbox(moves, [0, 0, 1])).cost == close(-0.64)


@pytest.mark.parametrize("model", [Machine(), Deadlines(2, 4, True), gym.make("FrozenLake-v1")])
def test_any_model_of_one_or_two_axes_has_a_picture(model):
    ax = pe.plot_policy(lambda _: 1, model, discount=0.9)
    mistakes = pe.evaluate(lambda _: 1, model, discount=0.9).mistakes
    assert len(ax.patches) == len(mistakes) > 0
    assert not pe.plot_policy(pe.solve(model, discount=0.9)).patches
    with pytest.raises(ValueError, match="one or two axes"):
        pe.plot_policy(pe.solve(Deadlines(3, 2, True)))
