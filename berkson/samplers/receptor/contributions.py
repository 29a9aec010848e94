"""Each day's contributions given the parameters: exact draws, and the likelihood without them.

Given the species, a day's contributions are normal. The outcome depends on them through one
number, the day's health signal (contributions times effects), so it adds only one dimension.
`contributions` is (source, day), and `used` is (species + 1,).
"""

import math

import numpy as np

from berkson.models.receptor.arrays import GAUSSIAN, NO_OUTCOME, POISSON, Days
from berkson.numerics.compile import kernel
from berkson.samplers.receptor.algebra import cholesky, invert, product
from berkson.samplers.receptor.state import State

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_LOG_TWO_PI = math.log(2 * math.pi)


@kernel
def given_columns(state: State, used: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Return what the columns marked 1 in `used` tell of a day's contributions.

    That is their covariance V, the weights W that make their mean ``V @ W @ residuals``, and the
    log determinant of the inverse of V.
    """
    sources = state.precision.shape[0]
    covariance, weights = np.empty((sources, sources)), np.empty((sources, used.size))
    for k in range(sources):
        for j in range(used.size):
            weights[k, j] = used[j] * state.loadings[j, k] / state.variances[j]
        for m in range(k + 1):
            total = state.precision[k, m]
            for j in range(used.size):
                total += weights[k, j] * state.loadings[j, m]
            covariance[k, m] = covariance[m, k] = total
    return covariance, weights, invert(covariance)


@kernel
def baseline(days: Days, state: State) -> np.ndarray:
    """Return the covariates' part of each day's linear predictor."""
    out = np.zeros(days.outcome.size)
    for i in range(state.coefficients.size):
        for t in range(out.size):
            out[t] += state.coefficients[i] * days.covariates[i, t]
    return out


@kernel
def _given_species(days: Days, state: State) -> tuple[np.ndarray, ...]:
    """Return each day's mean and log density, and each pattern's root and covariance with signal.

    The last column of that covariance is the variance of the signal itself.
    """
    (species, count), sources = days.concentrations.shape, state.precision.shape[0]
    kinds = days.patterns.shape[0]
    covariances, roots = np.empty((kinds, sources, sources)), np.empty((kinds, sources, sources))
    with_signal, constant = np.zeros((kinds, sources + 1)), np.empty(kinds)
    prior_log_determinant = invert(state.precision.copy())
    log_variances, weights = np.empty(species), np.empty((sources, species))
    residuals, log_density = np.empty((species, count)), np.zeros(count)
    for j in range(species):
        log_variances[j] = _LOG_TWO_PI + math.log(state.variances[j])
        mu, precision = state.mu[j], 1 / state.variances[j]
        for k in range(sources):
            weights[k, j] = state.loadings[j, k] * precision
        for t in range(count):
            residuals[j, t] = days.measured[j, t] * (days.concentrations[j, t] - mu)
            log_density[t] -= 0.5 * precision * residuals[j, t] ** 2
    for g in range(kinds):
        covariance, _, log_determinant = given_columns(state, days.patterns[g])
        root, constant[g] = cholesky(covariance), log_determinant - prior_log_determinant
        for j in range(species):
            constant[g] += days.patterns[g, j] * log_variances[j]
        for k in range(sources):
            for m in range(sources):
                covariances[g, k, m], roots[g, k, m] = covariance[k, m], root[k, m]
                with_signal[g, k] += covariance[k, m] * state.loadings[species, m]
            with_signal[g, sources] += with_signal[g, k] * state.loadings[species, k]
    scores, mean = product(weights, residuals), np.empty((sources, count))
    for t in range(count):
        g = days.pattern[t]
        log_density[t] -= 0.5 * constant[g]
        for k in range(sources):
            total = 0.0
            for m in range(sources):
                total += covariances[g, k, m] * scores[m, t]
            mean[k, t] = total
            log_density[t] += 0.5 * total * scores[k, t]
    return mean, log_density, roots, with_signal


@kernel
def _log_rate_mode(count: float, mean: float, variance: float) -> float:
    """Maximise a Poisson likelihood times a normal density of its log rate."""
    # From above the root, Newton's steps fall to it without overshooting.
    mode = min(mean + variance * count, max(mean, math.log(count + 0.5)), 100.0)
    for _ in range(200):
        rate = math.exp(mode)
        step = (mode - mean - variance * (count - rate)) / (1 + variance * rate)
        mode -= step
        if step * step * (1 + variance * rate) < 1e-4 * variance:
            break
    return mode


@kernel
def draw_contributions(
    days: Days, state: State, contributions: np.ndarray, rng: np.random.Generator
) -> None:
    """Draw all contributions from their full conditional, which is exact for counts too."""
    (sources, count), effects = contributions.shape, state.loadings[-1]
    mean, _, roots, with_signal = _given_species(days, state)
    level, noise = baseline(days, state), np.empty(sources)
    for t in range(count):
        g, expected, drawn = days.pattern[t], level[t], level[t]
        for k in range(sources):
            noise[k], value = rng.standard_normal(), mean[k, t]
            for m in range(k + 1):
                value += roots[g, k, m] * noise[m]
            contributions[k, t] = value
            expected += effects[k] * mean[k, t]
            drawn += effects[k] * value
        variance, y = with_signal[g, sources], days.outcome[t]
        if days.family == NO_OUTCOME or not variance > 0:
            continue
        if days.family == GAUSSIAN:
            error = math.sqrt(state.variances[-1]) * rng.standard_normal()
            shift = (y - drawn - error) / (variance + state.variances[-1])
        else:
            # Rejection under the tangent to the concave log likelihood, exact wherever it touches.
            touch = _log_rate_mode(y, expected, variance)
            rate = math.exp(touch)
            centre = expected + variance * (y - rate)
            while True:
                predictor = centre + math.sqrt(variance) * rng.standard_normal()
                gap = predictor - touch
                if not rng.random() > math.exp(-rate * (math.expm1(gap) - gap)):
                    break
            shift = (predictor - drawn) / variance
        for k in range(sources):
            contributions[k, t] += with_signal[g, k] * shift


@kernel
def daily_log_likelihood(days: Days, state: State) -> np.ndarray:
    """Return the log density of each day's data, with its contributions integrated out."""
    mean, log_density, _, with_signal = _given_species(days, state)
    level = baseline(days, state)
    for t in range(level.size):
        expected, variance, y = level[t], with_signal[days.pattern[t], -1], days.outcome[t]
        for k in range(mean.shape[0]):
            expected += state.loadings[-1, k] * mean[k, t]
        if days.family == GAUSSIAN:
            variance += state.variances[-1]
            log_density[t] -= 0.5 * (math.log(variance) + (y - expected) ** 2 / variance)
            log_density[t] -= 0.5 * _LOG_TWO_PI
        elif days.family == POISSON:
            # Gauss-Hermite quadrature about the mode, scaled by the curvature there.
            variance = max(variance, 1e-12)
            mode = _log_rate_mode(y, expected, variance)
            rate, offset = math.exp(mode), mode - expected
            narrowing, total = 1 / math.sqrt(1 + variance * rate), 0.0
            for i in range(_NODES.size):
                gap = _NODES[i] * narrowing * math.sqrt(variance)
                change = y * gap - rate * math.expm1(gap) - gap * (offset + gap / 2) / variance
                total += _WEIGHTS[i] * math.exp(change + _NODES[i] ** 2 / 2)
            log_density[t] += y * mode - rate - math.lgamma(y + 1) - offset**2 / (2 * variance)
            log_density[t] += math.log(total * narrowing) - 0.5 * _LOG_TWO_PI
    return log_density
