"""Moves with the contributions integrated out, whose cost does not grow with the days.

Gibbs sampling crawls where the contributions pin the parameters: when a species is measured almost
without error, and along the rotations that only the zeros rule out. These moves see the data only
through the residuals' cross-products. Each is reversible, and so is a random sequence of them.

A column is a species or a normal outcome. `squares` is (column, column).
"""

import math

import numpy as np

from berkson.models.receptor.arrays import Days, ReceptorPriors
from berkson.numerics.compile import kernel
from berkson.numerics.vector_math import copy_to
from berkson.samplers.receptor import algebra
from berkson.samplers.receptor.contributions import given_columns
from berkson.samplers.receptor.state import State

_LOG_VARIANCE_WIDTH = 4.0


@kernel
def _log_posterior(
    days: Days, priors: ReceptorPriors, state: State, squares: np.ndarray, used: np.ndarray
) -> float:
    """Return the log posterior of the loadings, variances and precision, up to a constant."""
    count, sources = days.outcome.size, state.precision.shape[0]
    total = 0.0
    for j in range(used.size):
        if state.variances[j] <= 0:
            return -math.inf
        total -= (count + 2 * priors.variance_shape + 2) * math.log(state.variances[j])
        total -= (squares[j, j] + 2 * priors.variance_scale) / state.variances[j]
    for j in range(state.variances.size):
        for k in range(sources):
            if days.free[j, k]:
                if j < state.mu.size and state.loadings[j, k] < 0:
                    return -math.inf
                gap = state.loadings[j, k] - priors.loading_mean[j]
                total -= priors.loading_precision[j] * gap * gap
    covariance, weights, log_determinant = given_columns(state, used)
    explained = algebra.cross(algebra.product(weights, squares), weights)
    for k in range(sources):
        total -= state.precision[k, k]
        for m in range(sources):
            total += covariance[k, m] * explained[k, m]
    total += (count + priors.wishart_degrees - sources - 1) * algebra.invert(state.precision.copy())
    return (total - count * log_determinant) / 2


@kernel
def _mix_sources(days: Days, state: State, k: int, m: int, step: float, profiles: bool) -> float:
    """Add `step` of source m to source k, or rescale it if they are one. Return the log Jacobian.

    With `profiles`, the loadings change to match, and only the zeros keep the fit from being equal.
    """
    sources, factor = state.precision.shape[0], math.expm1(step) if k == m else step
    for i in range(sources):
        state.precision[k, i] += factor * state.precision[m, i]
    for i in range(sources):
        state.precision[i, k] += factor * state.precision[i, m]
    rescaled = sources + 1
    for j in range(state.variances.size):
        if profiles and days.free[j, k]:
            state.loadings[j, k] += factor * state.loadings[j, m]
            rescaled += 1
    return rescaled * step if k == m else 0.0


@kernel
def _rotate_source(days: Days, state: State, k: int, rng: np.random.Generator) -> None:
    """Add a mixture of the other sources to source k, mostly one that is small where k is zero.

    The proposal depends only on what it leaves unchanged, so it is symmetric.
    """
    sources, length = state.precision.shape[0], math.exp(0.7 - 2.5 * rng.random())
    stiffness, steps = np.zeros((sources, sources)), np.empty(sources)
    for a in range(sources):
        stiffness[a, a], steps[a] = 4.0, length * rng.standard_normal()
    for j in range(state.mu.size):
        if not days.free[j, k]:
            weight = days.outcome.size / (state.variances[j] + 0.05)
            for a in range(sources):
                for b in range(sources):
                    stiffness[a, b] += weight * state.loadings[j, a] * state.loadings[j, b]
    algebra.solve_transposed_root(algebra.cholesky(stiffness), steps)
    for m in range(sources):
        if m != k:
            _mix_sources(days, state, k, m, steps[m], np.bool_(True))


@kernel
def _trade_errors(days: Days, state: State, squares: np.ndarray, j: int, step: float) -> float:
    """Move error between column j and the one most correlated with it. Return the log Jacobian.

    Their variances and covariance stay the same. Where two species all but make up a source, as
    sulfate and ammonium do, the data hardly say which of them is the more exact.
    """
    partner, closest = j, -1.0
    for i in range(squares.shape[0]):
        if i != j and squares[i, j] ** 2 / squares[i, i] > closest:
            partner, closest = i, squares[i, j] ** 2 / squares[i, i]
    covariance, log_jacobian = state.precision.copy(), 0.0
    algebra.invert(covariance)
    for column, change in ((j, step), (partner, -step)):
        explained = 0.0
        for k in range(covariance.shape[0]):
            for m in range(covariance.shape[0]):
                explained += (
                    state.loadings[column, k] * covariance[k, m] * state.loadings[column, m]
                )
        state.variances[column] -= explained * math.expm1(2 * change)
        for k in range(covariance.shape[0]):
            state.loadings[column, k] *= math.exp(change)
            log_jacobian += change * days.free[column, k]
    return log_jacobian


@kernel
def _update_column(
    days: Days,
    priors: ReceptorPriors,
    state: State,
    squares: np.ndarray,
    used: np.ndarray,
    j: int,
    rng: np.random.Generator,
) -> None:
    """Slice-sample one column's loadings and variance, from its regression on the other columns."""
    count, sources = days.outcome.size, state.precision.shape[0]
    used[j] = 0.0
    covariance, weights, _ = given_columns(state, used)
    used[j] = 1.0
    predictor = algebra.product(covariance, weights)
    with_columns = algebra.product(predictor, squares)
    with_itself = algebra.cross(with_columns, predictor)
    point = np.empty(sources + 1)  # the loadings, then the log variance
    for k in range(sources):
        point[k] = state.loadings[j, k]
    point[sources] = math.log(state.variances[j])

    def log_density(point: np.ndarray) -> float:
        own = math.exp(point[sources])
        variance, error, prior = own, squares[j, j], 0.0
        for a in range(sources):
            if point[a] < 0 and j < state.mu.size:
                return -math.inf
            prior += priors.loading_precision[j] * (point[a] - priors.loading_mean[j]) ** 2
            error -= 2 * point[a] * with_columns[a, j]
            for b in range(sources):
                variance += point[a] * point[b] * covariance[a, b]
                error += point[a] * point[b] * with_itself[a, b]
        log_prior = -priors.variance_shape * point[sources] - priors.variance_scale / own
        return log_prior - (prior + count * math.log(variance) + error / variance) / 2

    current = log_density(point)
    for _ in range(2 * (sources + 1)):
        k = int(rng.random() * (sources + 1))
        if k == sources:
            width = _LOG_VARIANCE_WIDTH
        elif days.free[j, k]:
            width = 4 * math.sqrt(squares[j, j] / count / (with_itself[k, k] + 1))
        else:
            continue
        start, floor = point[k], current + math.log(rng.random())
        low = start - width * rng.random()
        high = low + width
        while high - low > 1e-12:
            point[k] = low + (high - low) * rng.random()
            proposed = log_density(point)
            if proposed > floor:
                start, current = point[k], proposed
                break
            low, high = (point[k], high) if point[k] < start else (low, point[k])
        point[k] = start
    for k in range(sources):
        state.loadings[j, k] = point[k]
    state.variances[j] = math.exp(point[sources])


@kernel
def collapsed_moves(
    days: Days,
    priors: ReceptorPriors,
    state: State,
    squares: np.ndarray,
    rounds: int,
    rng: np.random.Generator,
) -> None:
    """Update the loadings, variances and precision, given the columns that `squares` covers."""
    columns, sources = squares.shape[0], state.precision.shape[0]
    used, saved = np.ones(columns), np.empty(state.values.size)
    for _ in range(rounds):
        if rng.random() < 0.6:
            _update_column(days, priors, state, squares, used, int(rng.random() * columns), rng)
            continue
        current = _log_posterior(days, priors, state, squares, used)
        for _ in range(3 * sources):
            k, m, kind = int(rng.random() * sources), int(rng.random() * sources), rng.random()
            copy_to(state.values, saved)
            if kind < 0.45:
                _rotate_source(days, state, k, rng)
                log_jacobian = 0.0
            elif kind < 0.7:
                step = 0.1 * rng.standard_normal() * math.exp(-2.5 * rng.random())
                j = int(rng.random() * columns)
                log_jacobian = _trade_errors(days, state, squares, j, step)
            else:
                # Rescaling a source with its profile changes only the priors, so it can go far.
                whole = kind < 0.82
                step = (
                    2 * rng.standard_normal() / math.sqrt(columns if whole else days.outcome.size)
                )
                log_jacobian = _mix_sources(days, state, k, k if whole else m, step, whole)
            proposed = _log_posterior(days, priors, state, squares, used)
            if math.log(rng.random()) < proposed - current + log_jacobian:
                current = proposed
            else:
                copy_to(saved, state.values)
