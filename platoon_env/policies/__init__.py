"""From whatever a user passes as a policy to one `PolicyTable`."""
