import matplotlib.pyplot as plt
import numpy as np
import pytest

import platoon_env as pe


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


def test_a_policy_picture_shows_actions_and_mistakes(ax):
    assert pe.plot_policy(pe.threshold_policy(2), pe.Station(), ax=ax, up_to=4) is ax
    assert "".join(text.get_text() for text in ax.texts) == "0001011111"
    assert [patch.get_center().round().tolist() for patch in ax.patches] == [[3, 0]]


def test_a_distant_trap_is_in_view(ax):
    pe.plot_policy(lambda seen: int(seen[1] and seen[0] != 30), pe.Station(0.4, 0.8, 5), ax=ax)
    assert ax.get_xlim()[1] > 30


def test_the_day_is_drawn_under_its_rates(ax):
    best = pe.solve(pe.RushHourStation())
    pe.plot_policy(best, ax=ax)
    assert (ax.patches[0].get_data().values - 0.5).tolist() == best.thresholds
    assert ax.child_axes[0].patches[0].get_data().values[24] == 0.7


def test_curves_keep_names_as_text(ax):
    run = pe.train("q-learning", pe.Station(), steps=1000)
    pe.plot_curve({r"_$\bad$": run}, ax=ax).figure.canvas.draw()
    assert (ax.lines[0].get_ydata() == run.curve.gaps).all() and len(ax.get_legend().texts) == 1
    with pytest.raises(TypeError, match="runs must be"):
        pe.plot_curve([1, 2])


def test_a_slice_of_three_axes_is_drawn():
    network = pe.literature.CrissCross(0.3, buffers=(4, 3, 2))
    best = pe.solve(network)
    ax = pe.plot_policy(best, at={"class_2": 1})
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("class_1 (at class_2 = 1)", "class_3")
    drawn = {text.get_position(): int(text.get_text()) for text in ax.texts}
    assert drawn == dict(np.ndenumerate(best.policy[:, 1, :]))
    for at, words in [
        (None, r"at=\{'class_3': 0\}"),
        ({"class_4": 0}, "class_3"),
        ({"class_2": 4}, "0 to 3"),
        (dict.fromkeys(network.axes, 0), "leave one or two"),
        ([1], "a dict"),
    ]:
        with pytest.raises((TypeError, ValueError), match=words):
            pe.plot_policy(best, at=at)
