"""Making one run in a process of its own, by the track's rules, and grading it."""
