import gymnasium as gym
import numpy as np
import pytest
from support import ENV_IDS


def test_text_shows_the_queue_the_road_and_the_cost():
    env = gym.make(ENV_IDS[3], p=[1, 0], q=[0, 0], initial_queue=2, render_mode="ansi")
    env.reset(seed=0)
    env.step(1)
    text = env.render()
    assert text.isascii() and text.count("[T]") == 3
    assert "1 left alone, cost 22" in text and "no platoon" in text


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_frames_tell_even_very_long_queues_apart(env_id):
    env, frames = gym.make(env_id, max_queue=2000, render_mode="rgb_array"), []
    for queue in (0, 3, 1500, 1501):
        env.reset(seed=0, options={"queue": queue})
        env.step(1)
        frames.append(env.render())
    assert {(frame.shape, frame.dtype) for frame in frames} == {((320, 720, 3), np.dtype("uint8"))}
    assert len({frame.tobytes() for frame in frames}) == 4


def test_the_window_shows_the_frame_and_closes():
    import pygame

    shown, drawn = (gym.make(ENV_IDS[0], render_mode=mode) for mode in ("human", "rgb_array"))
    for env in (shown, drawn):
        env.reset(seed=2)
    on_screen = pygame.surfarray.array3d(pygame.display.get_surface()).swapaxes(0, 1)
    assert (on_screen == drawn.render()).all()
    shown.close()
    assert not pygame.display.get_init()


def test_record_video(tmp_path):
    env = gym.make(ENV_IDS[1], horizon=5, render_mode="rgb_array")
    env = gym.wrappers.RecordVideo(env, str(tmp_path / "videos"))
    env.reset(seed=0)
    for _ in range(5):
        env.step(0)
    env.close()
    (video,) = (tmp_path / "videos").glob("*.mp4")
    assert video.stat().st_size > 2000
