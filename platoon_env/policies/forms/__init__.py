"""The forms in which a user can pass a policy. `recognising.py` tells which it is."""
