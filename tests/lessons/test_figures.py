"""Each picture can be drawn at its sliders' ends, and shows what the lesson's text concludes."""

import importlib
import itertools
import pkgutil
import re

import numpy as np
import pytest

import platoon_env as pe
from platoon_env.lessons import figures, reinforce
from platoon_env.lessons.figures import (
    lesson1,
    lesson2,
    lesson3,
    lesson4,
    lesson5,
    lesson6,
    lesson7,
)
from platoon_env.lessons.figures.sliders import Experiment, Slider
from platoon_env.lessons.models import corridor_entries

pytestmark = pytest.mark.slow

EXPERIMENTS = {
    f"{module.name}.{name}": thing
    for module in pkgutil.iter_modules(figures.__path__)
    for name, thing in vars(importlib.import_module(f"{figures.__name__}.{module.name}")).items()
    if isinstance(thing, Experiment)
}


def numbers_in(picture):
    found = re.findall(r"\d[\d,]*(?:\.\d+)?", picture.caption)
    return [float(number.replace(",", "")) for number in found]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", EXPERIMENTS)
def test_the_sliders_ends_give_different_pictures(name):
    sliders = dict(EXPERIMENTS[name].sliders)
    if "seed" in sliders:  # it must be the other sliders that make the difference
        sliders["seed"] = Slider([0], 0)
    low, high = (
        EXPERIMENTS[name].draw(**{key: slider.options[end] for key, slider in sliders.items()})
        for end in (0, -1)
    )
    assert low.caption != high.caption
    assert not re.search(r"\b(nan|inf|None)\b", low.caption + high.caption)


def test_moving_a_slider_redraws():
    panel, screen = lesson1.one_slot().children
    assert "this slot costs 5." in screen.value
    panel.children[2].value = 1
    assert "this slot costs 24." in screen.value and screen.value.count("<img") == 1
    panel.children[2].value = 0
    assert "this slot costs 5." in screen.value


def test_lesson_1_luck_outweighs_the_threshold():
    totals = [numbers_in(lesson1.a_shift.draw(m=2, seed=seed))[-1] for seed in range(10)]
    assert (min(totals), max(totals)) == (72, 172)


@pytest.mark.parametrize(
    ("p", "q", "kappa"), [(0.45, 0.65, 20), (0.05, 0.95, 100), (0.95, 0.05, 0)]
)
def test_lesson_2_marks_the_optimum_on_the_chart(p, q, kappa):
    (ax,) = lesson2.threshold_costs.draw(p=p, q=q, kappa=kappa, m=2).figure.axes
    ((x, y),) = next(line for line in ax.lines if line.get_label() == "the optimum").get_xydata()
    assert x == pe.solve(pe.Station(p, q, kappa, max_queue=100)).threshold
    assert ax.get_xlim()[0] < x < ax.get_xlim()[1] and y < ax.get_ylim()[1]


def test_lesson_2_gaps_and_simulation():
    gaps = [numbers_in(lesson2.threshold_costs.draw(0.45, 0.65, 20, m))[-1] for m in (1, 2, 3, 7)]
    assert gaps == [64.7, 14.3, 2.19, 1.45]
    assert "apart" not in lesson2.simulation.draw(slots=10_000, seed=0).caption
    caption = lesson2.simulation.draw(slots=1_000_000, seed=0).caption
    assert "3 and 4 are apart" in caption and "5 and 4 overlap" in caption


def test_lesson_3_the_policy_comes_first_and_the_methods_agree():
    assert "not optimal" in lesson3.value_iteration.draw(sweeps=25).caption
    early = lesson3.value_iteration.draw(sweeps=30).caption
    assert "= 14.65" in early and "5, which is optimal" in early
    steps = [
        lesson3.policy_iteration.draw(n) for n in lesson3.policy_iteration.sliders["iteration"][0]
    ]
    assert [numbers_in(step)[-1] for step in steps] == [0, 8, 4, 5]
    last = lesson3.value_iteration.draw(sweeps=lesson3.SWEEPS[-1])
    assert last.caption == steps[-1].caption and "= 71.85" in last.caption
    for picture in (*steps, last):
        bars = picture.figure.axes[1]
        assert bars.get_ylim()[0] < bars.dataLim.ymin and bars.dataLim.ymax < bars.get_ylim()[1]


def test_lesson_4_thresholds():
    found = [pe.solve(pe.Station(), discount=discount).threshold for discount in lesson4.DISCOUNTS]
    assert found == [32, 32, 32, 12, 9, 7, 6, 5, 5, 4]
    for kappa in (2, 20, 40):
        start, closing, usual = numbers_in(lesson4.closing_time.draw(horizon=120, kappa=kappa))
        assert closing == kappa and start == usual


def test_lesson_5_says_what_all_ten_seeds_do():
    def over_seeds(steps):
        """The least and the greatest gap, and the number of gaps under 1%."""
        *_, least, greatest, _, good = numbers_in(lesson5.estimates.draw(steps, seed=0))
        return least, greatest, good

    assert over_seeds(100)[0] > 50
    least, greatest, _ = over_seeds(1000)
    assert least < 1 and greatest > 300
    assert over_seeds(10_000)[2] == 9 and over_seeds(1_000_000) == (0, 0, 10)
    errors = [numbers_in(lesson5.estimates.draw(10_000, seed))[0] for seed in lesson5.SEEDS]
    assert (round(min(errors)), round(max(errors))) == (9, 39)


def test_lesson_5_less_exploration_makes_learners_worse():
    none, some = (numbers_in(lesson5.exploration.draw(epsilon)) for epsilon in (0, 0.3))
    assert none[0] <= 5 and some[0] >= 12 and none[-1] > 100
    empty, anywhere = (numbers_in(lesson5.exploring_starts.draw(start)) for start in (0, 12))
    assert empty[0] > 10 and anywhere[0] == 0


def test_lesson_5_simulation_finds_a_near_trap_and_misses_a_far_one():
    near, far = (numbers_in(lesson5.hidden_trap.draw(trap))[-2:] for trap in (3, 12))
    assert near == pytest.approx([3.2, 3.2], abs=0.05)
    assert far == pytest.approx([0.2, 12.2], abs=0.05)


@pytest.mark.parametrize("weights_of", [reinforce.still_to_pay, reinforce.advantages])
def test_lesson_6_the_sampled_gradient_is_unbiased_even_from_two_episodes(weights_of):
    theta = np.random.default_rng(0).normal(size=reinforce.GAME.shape)
    true = pe.policy_gradient(reinforce.as_table(theta), reinforce.GAME, horizon=30)[..., 1]
    thetas = np.tile(theta, (20_000, 1, 1))
    batch = reinforce.Player(learners=20_000, episodes=2, seed=0).play(thetas)
    sampled = reinforce.sampled_gradients(thetas, batch, weights_of(batch))
    standard_error = sampled.std(axis=0) / np.sqrt(20_000)
    assert np.all(abs(sampled.mean(axis=0) - true) <= 4 * standard_error)
    assert abs(true / standard_error).max() > 15  # so a bias of a half would show


def test_lesson_6_a_baseline_cuts_the_noise_and_helps_the_learners():
    few, many = (numbers_in(lesson6.sampled_gradient.draw(n, seed=0)) for n in (10, 1000))
    assert few[0] > 10 and few[-1] >= 20 and many[0] < 3 and many[-1] == 0
    for seed in lesson6.SEEDS.options:
        plain, centred = numbers_in(lesson6.baseline.draw(episodes=10, seed=seed))
        assert 2.5 < plain / centred < 3.5
    plain, _, centred, _ = numbers_in(lesson6.learners.draw(step_size=0.03, seed=0))
    assert centred < 96 < plain


def test_lesson_6_passes_help_and_the_clip_limits_their_harm():
    one, ten, many = (numbers_in(lesson6.clipping.draw(n, seed=0)) for n in (1, 10, 300))
    assert one[:2] == one[2:] and ten[0] < one[0] - 8
    unclipped, worst, clipped, _ = many
    assert unclipped > ten[0] + 8 and worst > 150 and clipped < 110


def test_lesson_6_the_best_threshold_lacks_only_the_clock():
    costs = [pe.evaluate(pe.threshold_policy(m), reinforce.GAME, horizon=30).cost for m in range(9)]
    assert np.argmin(costs) == 1 and np.round(costs[:2], 1).tolist() == [108, 90.1]
    assert round(pe.solve(reinforce.GAME, horizon=30).cost, 1) == 78.3


def test_lesson_7_the_price_of_a_wrong_model():
    gaps = [numbers_in(lesson7.wrong_model.draw(chance))[-1] for chance in (0.05, 0.2, 0.4, 0.8)]
    assert gaps == [63.6, 4.55, 0, 9.09]


def test_lesson_7_memory_and_experience_multiply():
    assert lesson7.table_size.draw(stations=7).caption.endswith("37 GB.")
    sizes = 8.0 * np.array([corridor_entries(stations, 4) for stations in range(1, 13)])
    assert [np.sum(sizes < memory) for memory in (16e9, 16e12)] == [6, 8]
    one, two, three = numbers_in(lesson7.learning_the_corridor.draw(stations=3, seed=0))[2::2]
    assert one < 2_000 and 5_000 < two < 20_000 and 50_000 < three < 200_000


def test_lesson_7_no_thresholds_are_optimal_on_the_corridor():
    corridor = pe.Corridor(p=[0.25] * 3, q=0.5, kappa=10, max_queue=4)
    assert np.prod(corridor.shape) * len(corridor.actions) == corridor_entries(3, 4)
    gaps = {
        thresholds: pe.evaluate(pe.threshold_policy(list(thresholds)), corridor).gap
        for thresholds in itertools.product((0, 1), (0, 1), (1, 2, 3))
    }
    assert min(gaps, key=gaps.get) == (0, 0, 2) and round(gaps[0, 0, 2], 2) == 0.16
    assert pe.solve(pe.Station(0.25, 0.5, 10, max_queue=4)).threshold == 2
