"""Turns a function that draws a picture into a widget with sliders."""

import base64
import functools
import html
import io
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from platoon_env.lessons.buttons import import_widgets

DOTS_PER_INCH = 130
REMEMBERED = 8  # pictures, for each experiment
RATES = [twentieths / 20 for twentieths in range(1, 20)]  # 0.05 to 0.95


class Picture(NamedTuple):
    """A figure, and a sentence or two with the numbers that it shows."""

    figure: Figure
    caption: str


class Slider(NamedTuple):
    """The values that a slider can take, in order, and the one at which it starts."""

    options: Sequence[float]
    start: float


class Experiment:
    """A picture with sliders. Calling it gives the widget; `draw` gives one picture."""

    def __init__(self, draw: Callable[..., Picture], sliders: dict[str, Slider]) -> None:
        # Recent pictures are kept, so sliding back trains nothing.
        self.draw = functools.lru_cache(REMEMBERED)(draw)
        self.sliders = sliders
        self.__doc__ = draw.__doc__

    def pictures_at(self, positions: Sequence[dict[str, float]]) -> str:
        """HTML for a page that cannot run sliders. A position names those that are moved."""
        starts, parts = {name: slider.start for name, slider in self.sliders.items()}, []
        for position in positions:
            values = starts | position
            heading = ", ".join(f"{name} = {value:,}" for name, value in values.items())
            parts.append(f"<h6>{heading.replace('_', ' ')}</h6>{_as_html(self.draw(**values))}")
        return "".join(parts)

    def __call__(self) -> Any:
        """The widget, which a notebook shows if it is the last value in a cell."""
        widgets = import_widgets("a lesson's sliders")
        controls = {
            name: widgets.SelectionSlider(
                options=[(f"{option:,}", option) for option in slider.options],
                value=slider.start,
                description=name.replace("_", " "),
                continuous_update=False,
                style={"description_width": "7em"},
                layout={"width": "30em"},
            )
            for name, slider in self.sliders.items()
        }
        screen = widgets.HTML()

        def redraw(_change: Any = None) -> None:
            screen.value = f'<div style="opacity:0.4">{screen.value}</div>'  # shows that it is busy
            picture = self.draw(**{name: control.value for name, control in controls.items()})
            screen.value = _as_html(picture)

        for control in controls.values():
            control.observe(redraw, names="value")
        redraw()
        panel = widgets.HBox(list(controls.values()), layout={"flex_flow": "row wrap"})
        return widgets.VBox([panel, screen])


def with_sliders(**sliders: Slider) -> Callable[[Callable[..., Picture]], Experiment]:
    """Decorate a function that returns a `Picture`, with a slider for each of its arguments."""
    return lambda draw: Experiment(draw, sliders)


def _as_html(picture: Picture) -> str:
    png = io.BytesIO()
    picture.figure.savefig(png, format="png", dpi=DOTS_PER_INCH)
    image = base64.b64encode(png.getvalue()).decode()
    caption = html.escape(picture.caption)
    return (
        f'<p style="line-height:1.5;min-height:3em;max-width:800px;margin:0">{caption}</p>'
        f'<img src="data:image/png;base64,{image}" alt="{caption}" '
        'style="width:800px;max-width:100%">'
    )
