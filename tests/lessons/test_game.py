import re

import gymnasium as gym
import pytest
from support import close

import platoon_env as pe
from platoon_env import lessons
from platoon_env.lessons.game import Game

LESSON_ONE = pe.Station(p=0.6, q=0.4, kappa=10)


def totals(game):
    return [float(cost) for cost in re.findall(r"(?:your cost|policy's) +(\S+)", game.review())]


def test_playing_with_buttons():
    buttons, screen = lessons.play(pe.Station(), slots=3).children
    hold, _, hint, again = buttons.children
    hint.click()
    assert "Hint" in screen.value and "3 slots left" in screen.value
    hold.click()
    assert "2 slots left" in screen.value
    for _ in range(3):
        hold.click()
    assert "After 3 slots" in screen.value and hold.disabled
    again.click()
    assert "3 slots left" in screen.value


def test_an_env_brings_its_horizon():
    _, screen = lessons.play(gym.make("PlatoonFiniteHorizon-v0", horizon=7)).children
    assert "7 slots left" in screen.value


def test_an_unbounded_station_is_refused():
    with pytest.raises(ValueError, match="max_queue"):
        lessons.play(pe.Station(max_queue=None))


def test_the_first_lessons_game_punishes_never_leaving_alone():
    best = pe.solve(LESSON_ONE, horizon=30)
    simple = [pe.evaluate(pe.threshold_policy(m), LESSON_ONE, horizon=30).cost for m in (32, 0)]
    assert [round(cost) for cost in (best.cost, *simple)] == [78, 111, 108]
    assert best.thresholds[:20] == [1] * 20 and min(best.thresholds[20:]) > 20
    game = Game(best, 0, None)
    while not game.over:
        game.play(int("platoon: 1 seat" in game.picture()))
    mine, optimal = totals(game)
    assert mine > optimal and "you hold but should send one alone" in game.review()


@pytest.mark.parametrize("criterion", [{}, {"discount": 0.99}, {"horizon": 40}])
@pytest.mark.parametrize("station", [pe.Station(), pe.BatchStation(), pe.RushHourStation(repeat=3)])
def test_following_the_hints_is_the_optimal_policy(station, criterion):
    best = pe.solve(station, **criterion)
    game = Game(best, 5, 40)
    while not game.over:
        deed = re.match(r"Hint: (hold|send \w+)", game.hint())[1]
        game.play({"hold": 0, "send one": 1}.get(deed, deed[-1].isdigit() and int(deed[-1])))
    length = {"horizon": 40} if "horizon" in criterion else {}
    env, cost = station.make_env(**length), 0
    seen, _ = env.reset(seed=5)
    for _ in range(40):
        seen, reward, *_ = env.step(best.act(seen))
        cost -= reward
    assert totals(game) == close([cost] * 2)
    assert "Every decision of yours was optimal" in game.review()


def test_the_review_adds_up_the_regret():
    env = pe.RecordRegret(gym.make("PlatoonStation-v0"))
    env.reset(seed=3)
    game = Game(pe.solve(env), 3, 30)
    for _ in range(30):
        env.step(1)
        game.play(1)
    assert env.total_regret > 0 and f"\n{env.total_regret:.3g} more than" in game.review()
