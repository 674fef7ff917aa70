"""Saving and loading. docs/api.md describes the formats, none of which holds code."""
