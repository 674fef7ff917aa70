"""The Markov chain that one policy makes: its values, its occupancy, and bounds on its cost."""
