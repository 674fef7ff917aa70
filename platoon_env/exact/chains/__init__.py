"""The values and occupancy of one Markov chain, by elimination or by iteration."""
