"""What the default sampler adds to the Gibbs sampler.

`contributions` is (source, day), and `residuals` is (column, day): see `collapsed`.
"""

import math

import numpy as np

from berkson.models.receptor.arrays import GAUSSIAN, NO_OUTCOME, Days, ReceptorPriors
from berkson.numerics.compile import kernel
from berkson.samplers.receptor.algebra import (
    cholesky,
    invert,
    product,
    solve_root,
    solve_transposed_root,
)
from berkson.samplers.receptor.contributions import baseline, given_columns
from berkson.samplers.receptor.state import State


@kernel
def shift_levels(
    days: Days,
    priors: ReceptorPriors,
    state: State,
    contributions: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Draw a shift of every day's contributions that the means and the intercept take back."""
    (sources, count), species = contributions.shape, state.mu.size
    precision, shift = np.empty((sources, sources)), np.zeros(sources)
    for k in range(sources):
        total = 0.0
        for t in range(count):
            total += contributions[k, t]
        for m in range(sources):
            precision[k, m] = count * state.precision[k, m]
            shift[m] -= state.precision[k, m] * total
    columns = species + (days.family != NO_OUTCOME)
    for j in range(columns):
        if j < species:
            weight, gap = priors.mu_precision, state.mu[j] - priors.mu_mean
        else:
            weight = priors.coefficient_precision[0]
            gap = state.coefficients[0] - priors.coefficient_mean[0]
        for k in range(sources):
            shift[k] += weight * gap * state.loadings[j, k]
            for m in range(sources):
                precision[k, m] += weight * state.loadings[j, k] * state.loadings[j, m]
    root = cholesky(precision)
    solve_root(root, shift)
    for k in range(sources):
        shift[k] += rng.standard_normal()
    solve_transposed_root(root, shift)
    for k in range(sources):
        for t in range(count):
            contributions[k, t] += shift[k]
        for j in range(species):
            state.mu[j] -= shift[k] * state.loadings[j, k]
        if columns > species:
            state.coefficients[0] -= shift[k] * state.loadings[species, k]


@kernel
def completed_residuals(
    days: Days, state: State, contributions: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return the normal columns less their means, with a fresh draw of each missing value."""
    species, count = days.concentrations.shape
    residuals = np.empty((species + (days.family == GAUSSIAN), count))
    for j in range(species):
        for t in range(count):
            residuals[j, t] = days.concentrations[j, t] - state.mu[j]
            if not days.measured[j, t]:
                residuals[j, t] = math.sqrt(state.variances[j]) * rng.standard_normal()
                for k in range(contributions.shape[0]):
                    residuals[j, t] += state.loadings[j, k] * contributions[k, t]
    if days.family == GAUSSIAN:
        level = baseline(days, state)
        for t in range(count):
            residuals[species, t] = days.outcome[t] - level[t]
    return residuals


@kernel
def count_log_ratio(
    days: Days, before: State, after: State, residuals: np.ndarray, contributions: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return the change in the counts' log likelihood between states, and the new contributions.

    They are carried to the same place in their distribution given the species alone.
    """
    used, level = np.ones(residuals.shape[0]), baseline(days, before)
    old_covariance, old_weights, _ = given_columns(before, used)
    new_covariance, new_weights, _ = given_columns(after, used)
    old_mean = product(product(old_covariance, old_weights), residuals)
    new_mean = product(product(new_covariance, new_weights), residuals)
    whitening = cholesky(old_covariance)
    invert(whitening)
    for k in range(contributions.shape[0]):
        for t in range(level.size):
            old_mean[k, t] = contributions[k, t] - old_mean[k, t]
    deviation, change = product(product(cholesky(new_covariance), whitening), old_mean), 0.0
    for t in range(level.size):
        old = new = level[t]
        for k in range(contributions.shape[0]):
            old += before.loadings[-1, k] * contributions[k, t]
            new_mean[k, t] += deviation[k, t]
            new += after.loadings[-1, k] * new_mean[k, t]
        change += days.outcome[t] * (new - old) - math.exp(new) + math.exp(old)
    return change, new_mean
