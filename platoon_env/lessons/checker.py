"""The `check` that ends each exercise's cell."""

from typing import Any

from platoon_env.lessons.answers import UNANSWERED
from platoon_env.lessons.exercises import all_exercises
from platoon_env.utils import checks


def check(exercise: str, answer: Any) -> bool:
    """Say whether an answer is right. If it is not, show a case in which it fails.

    A number may be rounded, or written as a fraction or a percentage, such as "11/6" or "2.19%".

    Args:
        exercise: The exercise's id, such as "1a".
        answer: A number, a function or a policy, as the exercise asks. `...` is no answer yet.

    Returns:
        Whether the answer is right.

    Example:
        >>> check("1b", 0.158)
        1b: correct! More precisely, it is 0.1575.
        True
    """
    exercises = all_exercises()
    chosen = exercises[checks.choice("exercise", exercise, exercises)]
    verdict = UNANSWERED if answer is ... or answer is None else chosen.judge(answer)
    if verdict is UNANSWERED:
        print(f"{exercise}: not answered yet. Replace the ... with your answer.")
    elif verdict.right:
        print(f"{exercise}: correct! {verdict.remark}".rstrip())
    else:
        print(f"{exercise}: not yet. {verdict.remark}")
    return verdict.right
