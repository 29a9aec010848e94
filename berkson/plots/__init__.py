"""Figures of fits and of tidy tables. Those of one panel take ``ax=`` and return the axes."""

from berkson.plots.checks import log_dose_qq, predictive_check
from berkson.plots.curves import profile_likelihood, simex_extrapolation
from berkson.plots.density import posterior_density
from berkson.plots.exposure import exposure_distribution
from berkson.plots.genotypes import genotype_lines
from berkson.plots.intervals import forest
from berkson.plots.response import dose_response
from berkson.plots.sources import source_contributions, source_effects, source_profiles

__all__ = [
    "dose_response",
    "exposure_distribution",
    "forest",
    "genotype_lines",
    "log_dose_qq",
    "posterior_density",
    "predictive_check",
    "profile_likelihood",
    "simex_extrapolation",
    "source_contributions",
    "source_effects",
    "source_profiles",
]
