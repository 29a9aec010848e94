"""A receptor model as the arrays that kernels take.

Everything here is on the working scale: species, covariates and a continuous outcome are
standardised, and profiles do not yet sum to one. Days run along the last axis.
"""

from typing import Any, NamedTuple

import numpy as np

NO_OUTCOME, GAUSSIAN, POISSON = range(3)
DIMENSIONS = {
    "effect": ("source",),
    "beta": ("coefficient",),
    "outcome_sigma2": (),
    "profile": ("source", "species"),
    "mu": ("species",),
    "sigma2": ("species",),
}


class Days(NamedTuple):
    """The data, and the profile entries that are free."""

    concentrations: np.ndarray  # (species, day), 0 where missing
    measured: np.ndarray  # (species, day), 1 or 0
    patterns: np.ndarray  # (pattern, species): the distinct columns of `measured`
    pattern: np.ndarray  # (day,)
    outcome: np.ndarray  # (day,)
    covariates: np.ndarray  # (coefficient, day), the intercept first; no rows without an outcome
    family: int
    free: np.ndarray  # (species + 1, source); the last row is for the health effects


class ReceptorPriors(NamedTuple):
    """The priors. That of the contributions' precision is Wishart with the identity as scale."""

    loading_mean: np.ndarray  # (species + 1,), the last for the health effects
    loading_precision: np.ndarray
    coefficient_mean: np.ndarray
    coefficient_precision: np.ndarray
    mu_mean: float
    mu_precision: float
    variance_shape: float
    variance_scale: float
    wishart_degrees: float


class Scales(NamedTuple):
    """What takes the working scale back to the data's units."""

    species_mean: np.ndarray
    species_sd: np.ndarray
    outcome_mean: float
    outcome_sd: float
    coefficient_map: np.ndarray  # working coefficients @ this = those of the formula's columns


def in_data_units(working: dict[str, Any], scales: Scales) -> dict[str, Any]:
    """Rescale each source so that its profile sums to one, and restore the data's units.

    Takes arrays or tensors, with any leading axes. ``mass`` is the factor for each source's
    contributions.
    """
    amounts = working["profile"] * scales.species_sd
    mass = amounts.sum(axis=-1)
    found = {
        "mass": mass,
        "profile": amounts / mass[..., None],
        "mu": scales.species_mean + working["mu"] * scales.species_sd,
        "sigma2": working["sigma2"] * scales.species_sd**2,
    }
    if "effect" in working:
        level = scales.outcome_mean * (np.arange(len(scales.coefficient_map)) == 0)
        found["effect"] = working["effect"] * scales.outcome_sd / mass
        found["beta"] = level + working["beta"] @ scales.coefficient_map * scales.outcome_sd
    if "outcome_sigma2" in working:
        found["outcome_sigma2"] = working["outcome_sigma2"] * scales.outcome_sd**2
    return found
