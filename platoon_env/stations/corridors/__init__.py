"""What a corridor brings beyond its rules, which are in `stations/corridor.py`."""
