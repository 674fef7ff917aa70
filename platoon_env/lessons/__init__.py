"""For teaching: a game, a checker for the notebooks' exercises, and homework.

The notebooks lie in this folder. Their pictures are in `figures`, and their right answers in
`exercises`, with one module for each lesson. `docs/teaching.md` says how to add one.
"""

from platoon_env.lessons.buttons import play
from platoon_env.lessons.checker import check
from platoon_env.lessons.homework.grading import grade_homework
from platoon_env.lessons.homework.sheets import make_homework

__all__ = ["check", "grade_homework", "make_homework", "play"]
