"""A benchmark's settings and runs, in memory and in its folder."""
