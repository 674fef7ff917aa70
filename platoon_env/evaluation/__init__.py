"""What users ask for: solutions, grades, gradients, simulations, estimates and trade-offs."""
