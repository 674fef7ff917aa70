"""Models that are a row of small stages, and so need no table by state and action."""
