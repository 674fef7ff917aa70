"""Exact answers: the chain that one policy makes, the optimal policy, and bounds on their costs."""
