"""The reference agents, and finding those that a user names."""
