"""A Gaussian outcome with each row's own additive errors integrated out (Gustafson, 4.9-4.17).

A row's true values are jointly normal. Their means and covariance are updated by one variable's
measurements after another, and last by the outcome.
"""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from berkson.models.exposures.joint import ErrorProne, in_order
from berkson.models.exposures.normal.graph import add_error_parameters, add_measurements
from berkson.models.exposures.normal.measured import is_additive_normal
from berkson.models.priors.distributions import Prior
from berkson.models.problem import Problem
from berkson.numerics.array_math import Parameters, Tensor

# By the variables' prefixes. Each entry has a value for every row.
type Vector = dict[str, Tensor]
type Matrix = dict[str, Vector]


def is_collapsible(problem: Problem) -> bool:
    """Say whether the outcome is normal given the measurements and any shared errors."""
    measured = [each.measured for each in problem.exposures]
    linear = problem.outcome.normal and problem.predictor.response.log_linear
    return linear and all(map(is_additive_normal, measured)) and not all(m.exact for m in measured)


def add_collapsed_outcome(problem: Problem, parameters: Parameters) -> Vector:
    """Add the errors and the outcome to the enclosing graph, and return the true values' means."""
    means: Vector = {}
    covariance: Matrix = {}
    for variable in in_order(problem.exposures):
        _add_variable(variable, problem.priors, means, covariance)
    outcome = problem.outcome
    order = [variable.prefix for variable in problem.exposures]
    slopes = {"": problem.predictor.effect(parameters, np.ones(outcome.values.size))}
    slopes |= {prefix: parameters["beta"][j] for j, prefix in enumerate(order[1:], 1 - len(order))}
    eta = problem.eta(parameters, means)
    cross, explained = _combination(slopes, covariance)
    variance = parameters["residual_sd"] ** 2 + explained
    outcome.observe(eta, pt.sqrt(variance))

    _update(means, covariance, cross, (outcome.values - eta) / variance, 1 / variance)
    rows = [pt.stack([covariance[a][b] for b in order]) for a in order]
    pm.modelcontext(None)._berkson_covariance = pt.stack(rows)
    return means


def _add_variable(
    variable: ErrorProne, priors: Mapping[str, Prior], means: Vector, covariance: Matrix
) -> None:
    """Add its error model, and extend the means and covariance to it."""
    _, measured, prefix = variable
    assert is_additive_normal(measured)
    parameters = add_error_parameters(measured.classical, measured.berkson, priors, prefix)
    expected = None
    with_earlier = dict.fromkeys(means, 0.0)
    if (classical := measured.classical) is not None:
        weights = {name: parameters["alpha"][j] for j, name in enumerate(means, -len(means))}
        cross, explained = _combination(weights, covariance)
        spread = parameters["exposure_sd"] ** 2 + explained
        if means:
            parameters["exposure_sd"] = pt.sqrt(spread)
        expected = add_measurements(classical, parameters, prefix, list(means.values()))
        mean, variance = classical.conditional(parameters, expected)
        _update(
            means, covariance, cross, (mean - expected) / spread, (spread - variance) / spread**2
        )
        with_earlier = {name: value * variance / spread for name, value in cross.items()}
    mean, sd = measured.conditional(parameters, expected)
    for name, value in with_earlier.items():
        covariance[name][prefix] = value
    means[prefix] = pt.as_tensor(mean)
    covariance[prefix] = with_earlier | {prefix: sd**2}


def _combination(weights: Vector, covariance: Matrix) -> tuple[Vector, Tensor]:
    """Return a weighted sum's covariance with each variable, and its variance."""
    cross = {a: sum(weights[b] * row[b] for b in row) for a, row in covariance.items()}
    return cross, sum(weights[a] * cross[a] for a in cross)


def _update(
    means: Vector, covariance: Matrix, cross: Vector, pull: Tensor, precision: Tensor
) -> None:
    """Condition on something whose covariance with each variable is `cross`."""
    for a, row in covariance.items():
        means[a] = means[a] + cross[a] * pull
        for b in row:
            row[b] = row[b] - cross[a] * cross[b] * precision


def draw_normal(means: np.ndarray, covariance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw (variable, row) values, with a covariance for each row that may be singular."""
    for j in range(len(means)):
        variance = covariance[j, j]
        loading = covariance[j] / np.sqrt(np.where(variance > 0, variance, np.inf))
        means = means + loading * rng.standard_normal(variance.size)
        covariance = covariance - loading * loading[:, None]
    return means
