"""How a family or an exposure declares the priors of its own parameters."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from berkson.models.priors.distributions import VAGUE_SD, Prior


class PriorSlot(NamedTuple):
    """A name that may be given a prior."""

    kinds: tuple[type, ...]
    default: Prior | None  # None if this model lacks the parameter, and ignores its prior


def vague_coefficient_sds(covariates: np.ndarray) -> np.ndarray:
    """Return the paper's SD, widened where a covariate's scale would make it informative.

    A covariate with a small range needs a large coefficient, and one far from zero, such as year
    of birth, a large intercept.
    """
    low, high = covariates.min(axis=0), covariates.max(axis=0)
    varies = high > low
    spread = np.where(varies, high - low, 1.0)
    ranges_from_zero = np.where(varies, np.maximum(low, -high) / spread, 0.0)
    return VAGUE_SD * np.maximum(1.0, np.where(varies, 1 / spread, ranges_from_zero.max()))


def normal_arrays(priors: Mapping[str, Any], names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return the means and SDs of some normal priors."""
    return np.array([priors[n].mu for n in names]), np.array([priors[n].sd for n in names])
