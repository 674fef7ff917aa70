"""The learners. They see observations, masks and rewards, and may choose where episodes start."""
