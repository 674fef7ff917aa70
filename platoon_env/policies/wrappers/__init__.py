"""Taking a user's env apart, and working out what its wrappers show a policy."""
