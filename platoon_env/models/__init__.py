"""The models, as plain rules that need only NumPy. Read `model.py`, and then `station.py`."""
