"""Each row's log-likelihood for leave-one-out, free of that row's own latent exposure."""

from functools import partial

import numpy as np
import xarray as xr

from berkson.data.errors import ModelError
from berkson.engine.mixture import realizations_of
from berkson.engine.own_errors import Draw, row_log_likelihoods
from berkson.fit.derived.draws import by_draw_and_person, each_draw, parameter_draws
from berkson.fit.derived.true_exposures import (
    quadrature,
    realization_log_weights,
    require_one_exposure,
)
from berkson.models.problem import Problem
from berkson.numerics.array_math import chunks, log_sum_exp

_INSTEAD = "Vary the priors with bk.sensitivity, and compare models by their coefficients."


def log_likelihood(problem: Problem, trace: xr.DataTree) -> xr.DataArray:
    """Return, for each draw, the log probability of each outcome given the other outcomes."""
    if problem.outcome.groups is not None:
        raise ModelError(
            f"With family={problem.family!r} people are compared with each other, so one person "
            f"has no likelihood to leave out. {_INSTEAD}"
        )
    require_one_exposure(problem, "Leave-one-out", _INSTEAD)
    draws = parameter_draws(trace)
    if problem.measured.has_realizations:
        rows = map(partial(_over_realizations, problem), each_draw(draws))
    else:
        rows = map(quadrature(problem).log_likelihood, each_draw(draws))
    return by_draw_and_person(rows, problem, draws)


def _over_realizations(problem: Problem, draw: Draw) -> np.ndarray:
    """Use 1 / p(y_i | the others) = the mean of 1 / p(y_i | realization), given all outcomes."""
    values = realizations_of(problem).values
    weights = realization_log_weights(problem, draw, values)
    total = np.full(values.shape[1], -np.inf)
    for chunk in chunks(*values.shape):
        terms = weights[chunk, None] - row_log_likelihoods(problem, draw, values[chunk])
        total = np.logaddexp(total, log_sum_exp(terms, 0)[0])
    return -total
