"""Metropolis-Hastings with adapted independence proposals, for few parameters."""
