"""What the agents are run on: named scenarios, drawn ones, and the suites."""
