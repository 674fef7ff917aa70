"""Showing a scene as text, as an array of pixels, or in a window."""

from typing import Any

import gymnasium as gym

from platoon_env.envs.config import METADATA, EnvConfig
from platoon_env.envs.rendering import corridor, station
from platoon_env.envs.rendering.scene import Scene
from platoon_env.models.kinds import has_corridor_states, is_station
from platoon_env.models.wording import wording_for
from platoon_env.utils import checks
from platoon_env.utils.types import Array


def text_of(config: EnvConfig, scene: Scene) -> str:
    model, grid = config.model, config.grid
    if is_station(model):
        return station.Picture.of(model, grid, scene).text()
    if has_corridor_states(model):
        return corridor.Picture.of(grid, scene).text()
    wording, last = wording_for(model, grid), "start"
    if scene.before is not None:
        last = f"last slot: {wording.action(scene.action)}, cost {scene.cost:,.10g}"
    head = f"slot {scene.slots:,} | {last} | total cost {scene.spent:,.10g}"
    return f"{head}\n{wording.state(scene.state)}\n"


def pixels_of(config: EnvConfig, scene: Scene) -> Array:
    checks.require_extra("render", f"render_mode={config.render_mode!r}")
    from platoon_env.envs.rendering import corridor_drawing, station_drawing

    if is_station(config.model):
        return station_drawing.frame(station.Picture.of(config.model, config.grid, scene))
    return corridor_drawing.frame(corridor.Picture.of(config.grid, scene))


class Screen:
    """Loads pygame at the first frame, so that asking for a render mode costs nothing."""

    _clock: Any = None  # while a window is open

    def show(self, config: EnvConfig, scene: Scene) -> Any:
        match config.render_mode:
            case "ansi":
                return text_of(config, scene)
            case "rgb_array":
                return pixels_of(config, scene)
            case "human":
                self._show_in_window(pixels_of(config, scene))
            case None:
                gym.logger.warn('render() needs a mode, as in gym.make(..., render_mode="ansi")')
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
        self._clock.tick(METADATA["render_fps"])

    def close(self) -> None:
        if self._clock is not None:
            import pygame

            pygame.display.quit()
            self._clock = None

    def __reduce__(self) -> Any:
        return Screen, ()
