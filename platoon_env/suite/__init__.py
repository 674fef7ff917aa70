"""The benchmark: scenarios, reference agents, the runner, results and the report."""
