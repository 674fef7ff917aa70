"""What any model is: its rules, its tables, its observations, and the criteria that judge it."""
