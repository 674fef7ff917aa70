"""`diagnose`: tiny models with known answers, which tell what kind of bug a learner has."""
