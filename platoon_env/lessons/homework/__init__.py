"""Homework: `questions` has what is asked, `sheets` hands it out, and `grading` marks it."""
