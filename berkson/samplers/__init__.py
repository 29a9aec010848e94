"""Markov chains on plain arrays, free of PyMC."""
