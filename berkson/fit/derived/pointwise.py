"""Each row's log-likelihood for leave-one-out, free of that row's own latent exposure."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from berkson.data.errors import ModelError
from berkson.engine.mixture import realizations_of
from berkson.fit.derived.exposure_nodes import Draw, each_draw, given_measurements
from berkson.fit.derived.true_exposures import (
    own_errors,
    realization_log_weights,
    require_one_exposure,
    row_log_likelihoods,
)
from berkson.models.exposures.base import OwnErrors
from berkson.models.problem import Problem
from berkson.numerics.array_math import log_sum_exp
from berkson.numerics.chunks import chunks

_REACH, _FIRST_SPACING, _LEAST_SPACING = 8.0, 1.0, 2.0**-9
# Halving the spacing at least squares the trapezoid rule's error, so the result is far closer.
_TOLERANCE = 0.01
_INSTEAD = "Vary the priors with bk.sensitivity, and compare models by their coefficients."


def pointwise_log_likelihood(problem: Problem, posterior: xr.Dataset) -> Iterator[np.ndarray]:
    """Yield, for each draw, the log probability of each outcome given the other outcomes."""
    if problem.outcome.groups is not None:
        raise ModelError(
            f"With family={problem.family!r} people are compared with each other, so one person "
            f"has no likelihood to leave out. {_INSTEAD}"
        )
    require_one_exposure(problem, "Leave-one-out", _INSTEAD)
    for draw in each_draw(posterior):
        if problem.measured.has_realizations:
            yield _over_realizations(problem, draw)
        elif (own := own_errors(problem, draw)) is not None:
            yield _over_own_errors(problem, draw, own)
        else:  # a grid
            exposures, log_weights = given_measurements(problem, draw)
            yield log_sum_exp(log_weights + row_log_likelihoods(problem, draw, exposures), 0)[0]


def _over_realizations(problem: Problem, draw: Draw) -> np.ndarray:
    """Use 1 / p(y_i | the others) = the mean of 1 / p(y_i | realization), given all outcomes."""
    values = realizations_of(problem).values
    weights, total = (
        realization_log_weights(problem, draw, values),
        np.full(values.shape[1], -np.inf),
    )
    for chunk in chunks(*values.shape):
        terms = weights[chunk, None] - row_log_likelihoods(problem, draw, values[chunk])
        total = np.logaddexp(total, log_sum_exp(terms, 0)[0])
    return -total


def _over_own_errors(problem: Problem, draw: Draw, own: OwnErrors) -> np.ndarray:
    """Halve the trapezoid rule's spacing until every row's integral has settled."""
    if not own.sd.any():
        return row_log_likelihoods(problem, draw, own.at(0.0))
    spacing = _FIRST_SPACING
    result = _node_sum(problem, draw, own, np.arange(-_REACH, _REACH + spacing, spacing))
    result += np.log(spacing)
    while spacing > _LEAST_SPACING:
        between = _node_sum(problem, draw, own, np.arange(spacing / 2 - _REACH, _REACH, spacing))
        spacing /= 2
        coarse, result = result, np.logaddexp(result - np.log(2), between + np.log(spacing))
        if np.abs(result - coarse).max() < _TOLERANCE:
            return result
    raise ModelError(
        "Some outcomes fix their true exposure so closely that the own errors cannot be "
        f"integrated out. {_INSTEAD}"
    )


def _node_sum(problem: Problem, draw: Draw, own: OwnErrors, nodes: np.ndarray) -> np.ndarray:
    total = np.full(own.mean.size, -np.inf)
    for z in (nodes[some, None] for some in chunks(nodes.size, total.size)):
        with np.errstate(over="ignore"):
            terms = row_log_likelihoods(problem, draw, own.at(z)) - (z**2 + np.log(2 * np.pi)) / 2
        total = np.logaddexp(total, log_sum_exp(np.maximum(terms, -1e300), 0)[0])
    return total
