"""Maximum likelihood for the allele's frequency and its error rates."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from berkson.data.errors import DataError
from berkson.models.gene_environment.alleles import (
    FREQUENCY,
    GAIN,
    LARGEST_RATE,
    LOSS,
    NO_CALL,
    hardy_weinberg,
    misreading,
)
from berkson.models.gene_environment.statement import Genotyping

# Less than this is on the boundary: no study could estimate so small a chance.
_EDGE = 1e-8
# The likelihood is so flat as a rate nears one half that the search stops short of it.
_NEARLY_LARGEST = LARGEST_RATE - 1e-3


class GenotypingFit(NamedTuple):
    """The frequency, the gain and the loss."""

    values: np.ndarray
    covariance: np.ndarray  # zero for what is known, or estimated as 0
    influence: np.ndarray  # (first call, second call, 3): what one person adds to the estimates


def slopes(function: Callable[[np.ndarray], np.ndarray], point: np.ndarray) -> np.ndarray:
    """Return a rational function's derivatives along a last axis, exactly, by complex steps."""
    return np.stack([function(point + 1e-30j * e).imag * 1e30 for e in np.eye(point.size)], axis=-1)


def call_chances(values: np.ndarray) -> np.ndarray:
    """Return P(first call, second call), with a last column for those genotyped once."""
    given = np.array(misreading(values[GAIN], values[LOSS]))
    return (given * hardy_weinberg(values[FREQUENCY])) @ np.vstack([given, np.ones(3)]).T


def fit_genotyping(calls: np.ndarray, known: Genotyping) -> GenotypingFit:
    """Estimate whatever is not known, from everyone's one or two calls."""
    counts = np.bincount(4 * calls[:, 0] + calls[:, 1], minlength=12).reshape(3, 4)
    if known.rates is None and not counts[:, :NO_CALL].any():
        raise DataError(
            "Nobody was genotyped twice, so the allele error rate cannot be estimated. Give a "
            "second column in genotype=, or the rate as allele_error= (0 for no error)."
        )
    seen = counts > 0
    fixed = np.array([known.frequency or 0.0, *(known.rates or (0.0, 0.0))])
    directions = [[1, 0, 0]] if known.frequency is None else []
    if known.rates is None:
        directions += [[0, 1, 0], [0, 0, 1]] if known.separate else [[0, 1, 1]]
    free = np.array(directions, float).reshape(-1, 3)

    def log_chances(values: np.ndarray) -> np.ndarray:
        return np.log(call_chances(values)[seen])

    values = fixed
    if free.size:
        top = np.where(free[:, FREQUENCY], 1, LARGEST_RATE)

        # On the arcsine scale the bounds vanish and the curvatures are all alike.
        def cost(angles: np.ndarray) -> np.ndarray:
            logs = log_chances(fixed + (top * np.sin(angles) ** 2) @ free)
            return -counts[seen] @ logs / len(calls)

        start = np.where(free[:, FREQUENCY], calls[:, 0].mean() / 2, 0.1)
        with np.errstate(all="ignore"):
            angles = minimize(
                cost,
                np.arcsin(np.sqrt(start)),
                jac=lambda angles: slopes(cost, angles),
                method="L-BFGS-B",
                options={"ftol": 1e-15, "gtol": 1e-10},
            ).x
        estimates = top * np.sin(angles) ** 2
        inside = estimates > _EDGE
        values, free = fixed + (estimates * inside) @ free, free[inside]
    if max(values[[GAIN, LOSS]]) > _NEARLY_LARGEST or not _EDGE < values[FREQUENCY] < 1 - _EDGE:
        raise DataError(
            "The genotyping error is too large to invert: misreading alone would explain the "
            f"calls (allele frequency {values[FREQUENCY]:.3g}, error rates {values[GAIN]:.3g} and "
            f"{values[LOSS]:.3g}). Check allele_error, allele_frequency, and that both columns of "
            "calls count the same allele."
        )

    information = np.zeros((len(free), len(free)))
    for k, direction in enumerate(free):
        step = 1e-4 * min(values @ direction, 1 - values[FREQUENCY])
        low, high = (slopes(log_chances, values + sign * step * direction) for sign in (-1, 1))
        information[k] = free @ (counts[seen] @ (low - high)) / (2 * step)
    covariance = free.T @ np.linalg.solve(information, free)
    influence = np.zeros((3, 4, 3))
    influence[seen] = slopes(log_chances, values) @ covariance
    return GenotypingFit(values, covariance, influence)
