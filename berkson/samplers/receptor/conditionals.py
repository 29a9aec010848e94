"""The full conditionals of Park et al. (2015, appendix C), given the contributions.

A missing concentration is left out of every sum. `contributions` is (source, day).
"""

import math

import numpy as np

from berkson.models.receptor.arrays import GAUSSIAN, Days, ReceptorPriors
from berkson.numerics.compile import kernel, reduction
from berkson.samplers.receptor import algebra
from berkson.samplers.receptor.contributions import baseline
from berkson.samplers.receptor.state import State

type Generator = np.random.Generator


@reduction
def draw_mu(
    days: Days, priors: ReceptorPriors, state: State, contributions: np.ndarray, rng: Generator
) -> None:
    """Draw each species' mean."""
    fitted = algebra.product(state.loadings, contributions)
    for j in range(state.mu.size):
        count = total = 0.0
        for t in range(fitted.shape[1]):
            count += days.measured[j, t]
            total += days.measured[j, t] * (days.concentrations[j, t] - fitted[j, t])
        precision = count / state.variances[j] + priors.mu_precision
        linear = total / state.variances[j] + priors.mu_precision * priors.mu_mean
        state.mu[j] = linear / precision + rng.standard_normal() / math.sqrt(precision)


@reduction
def draw_variances(
    days: Days, priors: ReceptorPriors, state: State, contributions: np.ndarray, rng: Generator
) -> None:
    """Draw the error variance of each species, and of a continuous outcome."""
    fitted, level = algebra.product(state.loadings, contributions), baseline(days, state)
    for j in range(state.mu.size + (days.family == GAUSSIAN)):
        count = squares = 0.0
        if j < state.mu.size:
            for t in range(level.size):
                error = days.concentrations[j, t] - state.mu[j] - fitted[j, t]
                count += days.measured[j, t]
                squares += days.measured[j, t] * error * error
        else:
            for t in range(level.size):
                count += 1
                squares += (days.outcome[t] - level[t] - fitted[j, t]) ** 2
        gamma = rng.standard_gamma(priors.variance_shape + count / 2)
        state.variances[j] = (priors.variance_scale + squares / 2) / gamma


@kernel
def draw_precision(
    days: Days, priors: ReceptorPriors, state: State, contributions: np.ndarray, rng: Generator
) -> None:
    """Draw the contributions' precision matrix, by Bartlett's decomposition of the Wishart."""
    sources, count = contributions.shape
    scale, bartlett = algebra.cross(contributions, contributions), np.zeros((sources, sources))
    for k in range(sources):
        scale[k, k] += 1
        bartlett[k, k] = math.sqrt(2 * rng.standard_gamma((priors.wishart_degrees + count - k) / 2))
        for m in range(k):
            bartlett[k, m] = rng.standard_normal()
    algebra.invert(scale)
    root = algebra.product(algebra.cholesky(scale), bartlett)
    drawn = algebra.cross(root, root)
    for k in range(sources):
        for m in range(sources):
            state.precision[k, m] = drawn[k, m]


@kernel
def _positive_normal(mean: float, sd: float, rng: Generator) -> float:
    """Draw from a normal truncated at 0; in its tail, by the exponential envelope."""
    edge = -mean / sd
    rate = (edge + math.sqrt(edge * edge + 4)) / 2
    while True:
        if edge < 0:
            excess = rng.standard_normal() - edge
            rejected = excess <= 0
        else:
            excess = -math.log1p(-rng.random()) / rate
            rejected = rng.random() > math.exp(-0.5 * (edge + excess - rate) ** 2)
        if not rejected:
            return sd * excess


@kernel
def draw_profiles(
    days: Days, priors: ReceptorPriors, state: State, contributions: np.ndarray, rng: Generator
) -> None:
    """Draw each free entry of each species' truncated multivariate normal in turn."""
    sources, count = contributions.shape
    complete, squares = algebra.cross(contributions, contributions), np.empty((sources, sources))
    with_species = algebra.cross(days.concentrations, contributions)
    totals = algebra.cross(days.measured, contributions)
    for j in range(state.mu.size):
        for k in range(sources):
            for m in range(sources):
                squares[k, m] = complete[k, m]
        for t in range(count):
            if not days.measured[j, t]:
                for k in range(sources):
                    for m in range(sources):
                        squares[k, m] -= contributions[k, t] * contributions[m, t]
        for k in range(sources):
            if days.free[j, k]:
                rest = with_species[j, k] - state.mu[j] * totals[j, k]
                for m in range(sources):
                    rest -= (m != k) * squares[k, m] * state.loadings[j, m]
                prior = priors.loading_precision[j]
                precision = squares[k, k] / state.variances[j] + prior
                mean = (rest / state.variances[j] + prior * priors.loading_mean[j]) / precision
                state.loadings[j, k] = _positive_normal(mean, 1 / math.sqrt(precision), rng)


@reduction
def _regression_slope(
    days: Days, variance: float, design: np.ndarray, values: np.ndarray, gradient: np.ndarray
) -> float:
    """Return the outcome's log likelihood, and fill in its gradient."""
    score, log_likelihood = np.zeros(days.outcome.size), 0.0
    for i in range(values.size):
        for t in range(score.size):
            score[t] += values[i] * design[i, t]
    for t in range(score.size):
        predictor, y = score[t], days.outcome[t]
        if days.family == GAUSSIAN:
            score[t] = (y - predictor) / variance
            log_likelihood -= 0.5 * score[t] * (y - predictor)
        else:
            rate = math.exp(predictor)
            score[t] = y - rate
            log_likelihood += y * predictor - rate
    for i in range(values.size):
        total = 0.0
        for t in range(score.size):
            total += design[i, t] * score[t]
        gradient[i] = total
    return log_likelihood


@kernel
def draw_regression(
    days: Days,
    priors: ReceptorPriors,
    state: State,
    contributions: np.ndarray,
    rng: Generator,
    first: int,
    last: int,
) -> None:
    """Update entries `first` to `last` of the health effects followed by the coefficients.

    The proposal is a Newton step with noise. For a continuous outcome it is the full conditional.
    For counts the curvature is estimated from the counts alone, the step is shortened at random so
    that a distant start can move, and Metropolis-Hastings makes the update exact.
    """
    sources, count = contributions.shape
    size, block, exact = sources + state.coefficients.size, last - first, days.family == GAUSSIAN
    design, values = np.empty((size, count)), np.empty(size)
    prior_mean, prior_precision = np.empty(size), np.empty(size)
    for i in range(size):
        if i < sources:
            row, values[i] = contributions[i], state.loadings[-1, i]
            prior_mean[i], prior_precision[i] = (
                priors.loading_mean[-1],
                priors.loading_precision[-1],
            )
        else:
            row, values[i] = days.covariates[i - sources], state.coefficients[i - sources]
            prior_mean[i] = priors.coefficient_mean[i - sources]
            prior_precision[i] = priors.coefficient_precision[i - sources]
        for t in range(count):
            design[i, t] = row[t]
    weighted, variance = np.empty((block, count)), state.variances[-1]
    for i in range(block):
        for t in range(count):
            weight = 1 / variance if exact else days.outcome[t] + 0.01
            weighted[i, t] = weight * design[first + i, t]
    curvature = algebra.cross(weighted, design[first:last])
    for i in range(block):
        curvature[i, i] += prior_precision[first + i]
    root, length = algebra.cholesky(curvature), 1.0
    if not exact and rng.random() < 0.5:
        length = rng.random() ** 3
    spread = math.sqrt(length * (2 - length))

    gradient, drift, move = np.empty(size), np.empty(block), np.empty(block)
    log_ratio = 0.0
    for sign in (-1.0, 1.0):  # at the current values, then at the proposal
        log_ratio += sign * _regression_slope(days, variance, design, values, gradient)
        for i in range(first, last):
            pull = prior_precision[i] * (values[i] - prior_mean[i])
            log_ratio -= sign * 0.5 * pull * (values[i] - prior_mean[i])
            drift[i - first] = length * (gradient[i] - pull)
        algebra.solve_root(root, drift)
        for i in range(block):
            if sign < 0:
                move[i] = drift[i] + spread * rng.standard_normal()
            log_ratio -= sign * 0.5 * ((move[i] + sign * drift[i]) / spread) ** 2
            drift[i] = move[i]
        if sign < 0:
            algebra.solve_transposed_root(root, drift)
            for i in range(block):
                values[first + i] += drift[i]
            if exact:
                break
    if exact or math.log(rng.random()) < log_ratio:
        for i in range(first, last):
            if i < sources:
                state.loadings[-1, i] = values[i]
            else:
                state.coefficients[i - sources] = values[i]
