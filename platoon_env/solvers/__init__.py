"""Optimal policies: dynamic programming on the tables, and closed forms."""
