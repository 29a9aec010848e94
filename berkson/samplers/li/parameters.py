"""A chain's parameters as one flat vector, so that recording a draw is one copy."""

from typing import NamedTuple

import numpy as np

from berkson.models.arrays import Cohort

_STRATUM_FIELDS = 4


class ParameterVector(NamedTuple):
    """Views of `values`. Its last axis runs over parameters; any others over chains and draws."""

    values: np.ndarray
    theta: np.ndarray  # length 1
    classical_share: np.ndarray  # length 1
    beta: np.ndarray
    rho: np.ndarray
    mu: np.ndarray
    sigma2: np.ndarray
    shared_error: np.ndarray


def view_parameters(values: np.ndarray, cohort: Cohort) -> ParameterVector:
    """Name the parts of a flat vector, or of an array of them."""
    strata = cohort.doses.rho_low.size
    sizes = [1, 1, cohort.covariates.shape[1], *[strata] * (_STRATUM_FIELDS - 1)]
    return ParameterVector(values, *np.split(values, np.cumsum(sizes), axis=-1))


def midpoint_parameters(cohort: Cohort) -> ParameterVector:
    """Return parameters whose fixed and unused entries are right, and the others harmless."""
    doses = cohort.doses
    size = 2 + cohort.covariates.shape[1] + _STRATUM_FIELDS * doses.rho_low.size
    parameters = view_parameters(np.zeros(size), cohort)
    parameters.classical_share[:] = (doses.share_low + doses.share_high) / 2
    parameters.rho[:] = (doses.rho_low + doses.rho_high) / 2
    parameters.sigma2[:] = 1.0
    return parameters
