"""Making a `Run`, of our learner or a user's, and opening one that was saved."""
