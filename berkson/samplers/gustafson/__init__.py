"""Samplers for a linear response to an exposure with additive classical error."""
