"""What the notebooks use beside the rest of the public interface: a game, and an answer checker."""

import html
from typing import Any

import numpy as np

from platoon_env.lessons.game import Game
from platoon_env.mdp.problem import problem_of
from platoon_env.utils import checks

__all__ = ["check", "play"]


def check(exercise: str, answer: Any) -> bool:
    """Say whether the answer to an exercise, such as "1a", is right. `...` is no answer yet."""
    from platoon_env.lessons.exercises import EXERCISES

    is_right, hint = EXERCISES[checks.choice("exercise", exercise, EXERCISES)]
    if answer is ... or answer is None or _is_stub(answer):
        print(f"{exercise}: not answered yet. Replace the ... with your answer.")
        return False
    try:
        right = bool(np.all(is_right(answer)))
    except Exception as error:  # a student's function may raise anything
        right, hint = False, f"Your answer could not be used: {error!r}"
    print(f"{exercise}: correct!" if right else f"{exercise}: not yet. {hint}")
    return right


def _is_stub(answer: Any) -> bool:
    """Whether it is a function whose whole body is still `return ...`."""
    code = getattr(answer, "__code__", None)
    return code is not None and ... in code.co_consts and len(code.co_code) <= 6


def play(
    station: Any,
    *,
    slots: int | None = None,
    seed: int = 0,
    discount: float | None = None,
    horizon: int | None = None,
) -> Any:
    """A widget in which to run a station with buttons. Each new game has the next seed."""
    problem = problem_of(station, discount, horizon)
    game = Game(problem, seed, slots)
    try:
        import ipywidgets as widgets
    except ImportError:
        raise checks.MissingExtraError(
            f"playing in a notebook needs ipywidgets; {checks.how_to_install('lessons')}"
        ) from None
    n, screen = problem.tables.n_actions, widgets.HTML()
    names = ["Hold", "Dispatch"] if n == 2 else ["Hold", *(f"Send {i}" for i in range(1, n))]
    moves = [widgets.Button(description=name, button_style="primary") for name in names]
    hint, again = widgets.Button(description="Hint"), widgets.Button(description="New game")

    def show(extra: str = "") -> None:
        text = html.escape(game.review() if game.over else game.picture() + extra)
        screen.value = f'<pre style="line-height:1.5;min-height:6.5em">{text}</pre>'
        for action, button in enumerate(moves):
            button.disabled = game.over or action not in game.allowed()
        hint.disabled = game.over

    def clicked(button: Any) -> None:
        nonlocal game, seed
        if button is again:
            seed += 1
            game = Game(problem, seed, slots)
        elif button in moves and not game.over:
            game.play(moves.index(button))
        show(game.hint() if button is hint else "")

    for button in (*moves, hint, again):
        button.on_click(clicked)
    show()
    return widgets.VBox([widgets.HBox([*moves, hint, again]), screen])
