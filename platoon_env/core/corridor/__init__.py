"""The dynamics of a corridor, which is too large for tables."""
