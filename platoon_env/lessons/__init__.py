"""For teaching: a game, a checker for the notebooks' exercises, and homework.

The notebooks lie in this folder. Each is saved without outputs, and has a file in `figures`,
`exercises` and `solutions`, and questions in `homework/questions.py`. Students keep their copies,
so an exercise's id and a picture's name never change their meaning.
"""

from platoon_env.lessons.buttons import play
from platoon_env.lessons.checker import check
from platoon_env.lessons.homework.grading import grade_homework
from platoon_env.lessons.homework.sheets import make_homework

__all__ = ["check", "grade_homework", "make_homework", "play"]
