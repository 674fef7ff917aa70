"""From a model's rules, arrays or toy-text `P` to its tables, naming any mistake in them."""
