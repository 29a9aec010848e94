"""A ReceptorModel bound to its data, which is what its samplers and its graph work on."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from berkson.models.priors.distributions import Prior
from berkson.models.receptor.arrays import Days, ReceptorPriors, Scales


@dataclass(frozen=True, eq=False)
class ReceptorProblem:
    """The names, the data on the working scale, and the priors."""

    formula: str | None
    family: str | None
    outcome: str | None
    species: tuple[str, ...]
    sources: tuple[str, ...]
    coefficients: tuple[str, ...]
    day_labels: np.ndarray
    free: np.ndarray  # (source, species): False at the preassigned zeros
    days: Days
    scales: Scales
    priors: Mapping[str, Prior]
    prior_arrays: ReceptorPriors
    counts: Mapping[str, int | str]  # the "data" of its specification
