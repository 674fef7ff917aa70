"""The five problems from the literature, against published optima and independent solvers."""

import itertools
import json

import numpy as np
import pytest
from quantecon.markov import DiscreteDP
from scipy import optimize, stats
from support import close

import platoon_env as pe
from platoon_env.literature import AccessControl, CarRental, CrissCross, Gambler, LostSales
from platoon_env.suite.scenarios.suites import SUITES


@pytest.mark.parametrize(
    ("model", "published"),
    [(LostSales(1), "4.04"), (LostSales(2), "4.40"), (LostSales(3), "4.60"),
     (LostSales(4), "4.73"), (LostSales(4, penalty=19), "8.89"), (CrissCross(0.3, 1.5), "0.671"),
     (CrissCross(0.3), "0.843"), (CrissCross(0.6, 1.5), "2.084"), (CrissCross(0.6), "2.829")],
    ids=str,
)  # fmt: skip
@pytest.mark.slow
def test_the_published_optimum(model, published):
    best = pe.solve(model)
    assert best.exact and f"{best.cost:.{len(published) - 2}f}" == published


def test_bold_play_is_optimal_for_the_gambler():
    assert pe.solve(Gambler(), discount=1).cost == close(-0.4)
    assert pe.evaluate(lambda s: min(s[0], 100 - s[0]), Gambler(), discount=1).is_optimal
    timid = pe.evaluate(lambda state: 1, Gambler(goal=10), discount=1)
    assert timid.cost == close(-(1.5**5 - 1) / (1.5**10 - 1))


def test_access_control_against_a_linear_program():
    transitions, costs, _, _ = AccessControl().to_arrays()
    balance = np.repeat(np.eye(44), 2, axis=1) - transitions.T.toarray()
    program = optimize.linprog(costs.ravel(), A_eq=[*balance, np.ones(88)], b_eq=[0] * 44 + [1])
    assert pe.solve(AccessControl()).cost == close(program.fun, 1e-7)
    assert round(program.fun, 4) == -2.7476


def test_car_rental_against_quantecon_on_the_books_rules():
    def day(requests, returns):
        rent, evening = np.zeros(21), np.zeros((21, 21))
        asking, returning = (stats.poisson.pmf(range(40), mean) for mean in (requests, returns))
        for cars, asked, back in itertools.product(range(21), range(40), range(40)):
            chance, rented = asking[asked] * returning[back], min(cars, asked)
            rent[cars] += chance * 10 * rented
            evening[cars, min(cars - rented + back, 20)] += chance
        return rent, evening

    (rent_a, next_a), (rent_b, next_b) = day(3, 3), day(4, 2)
    rewards, moves = np.full((21, 21, 11), -np.inf), np.zeros((21, 21, 11, 441))
    for a, b, moved in itertools.product(range(21), range(21), range(-5, 6)):
        if -b <= moved <= a:
            left, right = min(a - moved, 20), min(b + moved, 20)
            rewards[a, b, moved + 5] = rent_a[left] + rent_b[right] - 2 * abs(moved)
            moves[a, b, moved + 5] = np.outer(next_a[left], next_b[right]).ravel()
    theirs = DiscreteDP(rewards.reshape(441, 11), moves.reshape(441, 11, 441), 0.9).solve()
    ours = pe.solve(CarRental(), discount=0.9)
    assert -ours.cost_to_go.ravel() == close(theirs.v)
    assert np.array_equal(ours.policy.ravel(), theirs.sigma)


def test_the_rules_for_lost_sales():
    model = LostSales(2)
    rules = pe.simple_rules(model)
    costs = [pe.evaluate(rule, model).cost for name, rule in rules.items() if "best" in name]
    assert np.round(costs, 2).tolist() == [4.64, 4.41, 5.27]
    said = str(pe.evaluate(rules["best base-stock"], model))
    assert "best base-stock" in said and "no learning" not in said  # it was tuned on the model
    position = np.indices(model.shape).sum(axis=0)
    every_capped = [
        pe.evaluate(np.clip(level - position, 0, cap), model).cost
        for level, cap in itertools.product(range(14, 21), range(4, 8))
    ]
    assert costs[1] == close(min(every_capped))


def test_the_threshold_rule_for_criss_cross_is_the_best_of_its_kind():
    model = CrissCross(0.5)
    one, two, three = np.indices(model.shape)
    every = [(three > 0) & ((two >= threshold) | (one == 0)) for threshold in range(6)]
    gaps = [pe.evaluate(rule.astype(int), model).gap for rule in every]
    found = pe.evaluate(pe.simple_rules(model)["best threshold on class 2"], model).gap
    assert found == close(min(gaps)) and found < 0.005 < 0.03 < gaps[0]


def test_priority_to_class_3_makes_it_a_single_queue():
    model = CrissCross(0.3, holding=(0, 0, 1))
    grade = pe.evaluate(pe.simple_rules(model)["priority to class 3"], model)
    assert grade.is_optimal and grade.cost == close(0.15 / 0.85, 1e-6)
    assert pe.evaluate(pe.simple_rules(model)["priority to class 1"], model).gap > 0.1


@pytest.mark.parametrize(
    ("model", "name", "value"),
    [(LostSales, "lead_time", 0), (LostSales, "demand", "normal"), (LostSales, "penalty", -1),
     (CrissCross, "load", 1.0), (CrissCross, "buffers", (5, 5)), (CrissCross, "holding", "1"),
     (Gambler, "heads", 2), (Gambler, "goal", 1), (AccessControl, "servers", 2.5)],
)  # fmt: skip
def test_a_bad_argument_is_named(model, name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        model(**{name: value})


def test_an_overloaded_network_is_solved_if_it_is_given_buffers():
    assert pe.solve(CrissCross(load=1.0, buffers=(3, 3, 3))).policy.shape == (4, 4, 4)


def test_the_commands_and_saved_runs_know_them_by_name(platoon):
    model = "--model", "lost-sales", "--set", "lead_time=1"
    assert round(json.loads(platoon("solve", *model, "--json")[1])["cost"], 2) == 4.04
    assert platoon("train", "q-learning", *model, "--steps", "1e4", "--out", "run")[0] == 0
    assert pe.load_run("run/q-learning.json").station == LostSales(1)
    assert "LostSales" in platoon("evaluate", "run/q-learning.json")[1]


@pytest.mark.slow
def test_the_suites_line_to_beat_is_the_fields_best_rule():
    options = {"suite": "literature", "scenarios": "lost-sales-2", "seeds": [1], "workers": 1}
    model = SUITES["literature"].scenarios["lost-sales-2"].problem_for(1).model
    gap = pe.evaluate(pe.simple_rules(model)["best capped base-stock"], model).gap
    (row,) = pe.benchmark("best-rule", **options).rows
    assert row["gap"] == close(gap) and model.penalty != 4
    note = str(pe.benchmark("random", **options))
    assert "line to beat, best-rule" in note and f"{100 * gap:.3g}%" in note
