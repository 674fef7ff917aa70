"""Showing a scene as text, as an array of pixels, or in a window."""

import os
from typing import Any

import gymnasium as gym

from platoon_env.core.problem import Problem
from platoon_env.core.wording import Scene
from platoon_env.utils import checks
from platoon_env.utils.types import Array

FRAMES_A_SECOND = 3


class Screen:
    """Loads pygame at the first frame, so that asking for a render mode costs nothing."""

    def __init__(self) -> None:
        self._clock: Any = None  # while a window is open

    def show(self, mode: str | None, problem: Problem, scene: Scene) -> Any:
        if mode is None:
            gym.logger.warn('render() needs a render mode, as in gym.make(..., render_mode="ansi")')
            return None
        if mode == "ansi":
            return problem.hooks._text(problem.grid, scene)
        checks.require_extra("render", f"render_mode={mode!r}")
        os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
        frame = problem.hooks._frame(problem.grid, scene)
        if mode == "rgb_array":
            return frame
        self._show_in_window(frame)
        return None

    def _show_in_window(self, frame: Array) -> None:
        import pygame

        pygame.display.init()  # each time, since another env may have closed the display
        if self._clock is None:
            pygame.display.set_caption("platoon-env")
            self._clock = pygame.time.Clock()
        image = pygame.surfarray.make_surface(frame.swapaxes(0, 1))
        window = pygame.display.get_surface()
        if window is None or window.get_size() != image.get_size():
            window = pygame.display.set_mode(image.get_size())
        window.blit(image, (0, 0))
        pygame.event.pump()
        pygame.display.flip()
        self._clock.tick(FRAMES_A_SECOND)

    def close(self) -> None:
        if self._clock is not None:
            import pygame

            pygame.display.quit()
            self._clock = None

    def __reduce__(self) -> Any:
        return Screen, ()
