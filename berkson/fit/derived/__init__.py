"""What is computed from a fit: predictions, excess cases, true exposures and checks."""
