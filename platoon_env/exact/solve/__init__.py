"""Dynamic programming, and the proof of its bounds. `optimum.py` chooses the method."""
