"""Policies in, exact grades and simulations out."""
