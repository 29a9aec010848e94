"""Figures of fits and of tidy tables. Each takes ``ax=`` and returns Matplotlib axes."""

from berkson.plots.curves import dose_response, profile_likelihood, simex_extrapolation
from berkson.plots.density import posterior_density
from berkson.plots.intervals import forest

__all__ = [
    "dose_response",
    "forest",
    "posterior_density",
    "profile_likelihood",
    "simex_extrapolation",
]
