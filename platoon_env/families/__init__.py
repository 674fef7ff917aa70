"""One policy for many stations: the envs of a `Family`, and the grade on each of its stations."""
