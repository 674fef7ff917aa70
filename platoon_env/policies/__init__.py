"""The one way in for a user's env and policy.

`unwrap.py` takes an env apart, and gives its `Problem` or refuses it. `view.py` says what the env
would show in each state. `policy.py` makes one `Policy` of whatever was passed, which `estimate`
steps, and which `tabulate.py` asks about every state for all the exact work.
"""
