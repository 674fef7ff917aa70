"""What any model is: its rules, its dynamics, its observations, and the criteria that judge it."""
