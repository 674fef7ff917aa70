"""The one way in for a user's env and policy.

`wrappers/` takes an env apart, and `forms/` makes one `Policy` of whatever was passed. `estimate`
steps that, and `reading.py` asks it about every state for all the exact work.
"""
