"""The Gymnasium environments. `env.py` is the one to read."""
