"""Estimators for doses given as realizations. The sampler also serves exact exposures."""
