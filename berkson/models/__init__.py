"""What the user states, and its PyMC graph."""
