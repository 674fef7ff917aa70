"""The game, with buttons, for a notebook."""

import html
from typing import Any

import platoon_env as pe
from platoon_env.lessons.game import Game
from platoon_env.utils import checks


def import_widgets(purpose: str) -> Any:
    """The ipywidgets module, or an error that says how to get it."""
    try:
        import ipywidgets
    except ImportError:
        raise checks.MissingExtraError(
            f"{purpose} needs ipywidgets; {checks.how_to_install('lessons')}"
        ) from None
    return ipywidgets


def play(
    station: Any,
    *,
    slots: int | None = None,
    seed: int = 0,
    discount: float | None = None,
    horizon: int | None = None,
) -> Any:
    """Make a widget in which to run a station with buttons, against the optimal policy.

    Args:
        station: A `Station`, `BatchStation` or `RushHourStation`, or an env of one.
        slots: The game's length. By default it is the horizon, or else 30.
        seed: The first game's traffic. Each new game has the next seed.
        discount: The discount by which decisions are judged. By default there is none.
        horizon: The slots until the station closes. By default it never does.

    Returns:
        The widget. A notebook shows it if it is the last value in a cell.

    Example:
        >>> widget = play(pe.Station(p=0.6, q=0.4, kappa=10), horizon=30)
    """
    solution = pe.solve(station, discount=discount, horizon=horizon)
    game = Game(solution, seed, slots)
    widgets = import_widgets("playing in a notebook")
    names = ["Hold", "Dispatch"]
    if game.n_actions > 2:
        names = ["Hold", *(f"Send {trucks}" for trucks in range(1, game.n_actions))]
    moves = [widgets.Button(description=name, button_style="primary") for name in names]
    hint = widgets.Button(description="Hint")
    again = widgets.Button(description="New game")
    screen = widgets.HTML()

    def show(extra: str = "") -> None:
        text = html.escape(game.review() if game.over else game.picture() + extra)
        screen.value = f'<pre style="line-height:1.5;min-height:8em">{text}</pre>'
        for action, button in enumerate(moves):
            button.disabled = game.over or action not in game.allowed()
        hint.disabled = game.over

    def clicked(button: Any) -> None:
        nonlocal game, seed
        if button is again:
            seed += 1
            game = Game(solution, seed, slots)
        elif button in moves and not game.over:
            game.play(moves.index(button))
        show(game.hint() if button is hint and not game.over else "")

    for button in (*moves, hint, again):
        button.on_click(clicked)
    show()
    return widgets.VBox([widgets.HBox([*moves, hint, again]), screen])
