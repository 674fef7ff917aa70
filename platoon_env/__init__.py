"""A reinforcement-learning environment where you always know the right answer."""
