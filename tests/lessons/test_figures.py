"""Each picture can be drawn at its sliders' ends, and shows what the lesson's text concludes."""

import importlib
import pkgutil
import re

import pytest

import platoon_env as pe
from platoon_env.lessons import figures
from platoon_env.lessons.figures import lesson1, lesson2, lesson3, lesson4, lesson5
from platoon_env.lessons.figures.sliders import Experiment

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
    sliders = EXPERIMENTS[name].sliders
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


def test_lesson_5_less_exploration_makes_learners_worse():
    none, some = (numbers_in(lesson5.exploration.draw(epsilon)) for epsilon in (0, 0.3))
    assert none[0] <= 5 and some[0] >= 12 and none[-1] > 100
    empty, anywhere = (numbers_in(lesson5.exploring_starts.draw(start)) for start in (0, 12))
    assert empty[0] >= 17 and anywhere[0] == 0


def test_lesson_5_simulation_finds_a_near_trap_and_misses_a_far_one():
    near, far = (numbers_in(lesson5.hidden_trap.draw(trap))[-2:] for trap in (3, 12))
    assert near == pytest.approx([3.2, 3.2], abs=0.05)
    assert far == pytest.approx([0.2, 12.2], abs=0.05)
