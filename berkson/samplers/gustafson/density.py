"""The log posterior and its gradient, given each row's standardised error or with it collapsed.

With w the weight of a row's measurements and k = 1 - w that of the exposure model, the true
exposure is normal with mean ``expected + w * (best - expected)`` and variance ``k * spread``.
"""

import math

import numpy as np

from berkson.engine.kernels.known_dose import inner
from berkson.models.linear_model import HALF_CAUCHY, INVERSE_GAMMA, LinearModel
from berkson.numerics.compile import no_allocation
from berkson.numerics.vector_math import exp, log, sum_of

# Rows of the work array. The first three hold linear predictors, the next three derivatives by
# them, and the two after those the derivatives by the logs of the error and exposure variances.
_SLOPE, _BASE, _EXPECTED, _BY_SLOPE, _BY_BASE, _BY_EXPECTED, _BY_ERROR, _BY_SPREAD = range(8)
_SHRINKAGE, _PRECISION, _MEAN, _BY_MEAN, _BY_VARIANCE, _TERM = range(8, 14)
WORK_ROWS = 14


@no_allocation
def combine(weights: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """Set `out` to ``weights @ rows``, using as many weights as there are rows."""
    for i in range(out.size):
        out[i] = 0.0
    for j in range(len(rows)):
        weight, row = weights[j], rows[j]
        for i in range(out.size):
            out[i] += weight * row[i]


@no_allocation
def project(rows: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    """Set the start of `out` to ``rows @ values``."""
    for j in range(len(rows)):
        out[j] = inner(rows[j], values)


@no_allocation
def _logistic(
    data: LinearModel,
    spread: float,
    own: np.ndarray,
    by_own: np.ndarray,
    work: np.ndarray,
    with_value: bool,
) -> float:
    outcome, trials, slope, mean = data.outcome, data.trials, work[_SLOPE], work[_MEAN]
    shrinkage, eta, score, term = work[_SHRINKAGE], work[_BASE], work[_BY_BASE], work[_TERM]
    for i in range(own.size):
        by_own[i] = math.sqrt(spread * shrinkage[i])
    for i in range(own.size):
        mean[i] += by_own[i] * own[i]
        eta[i] += slope[i] * mean[i]
    for i in range(own.size):
        term[i] = 1 + exp(-abs(eta[i]))
    for i in range(own.size):
        likelier = 1 / term[i]
        score[i] = outcome[i] - trials[i] * (likelier if eta[i] > 0 else 1 - likelier)
    by_slope, by_mean, by_variance = work[_BY_SLOPE], work[_BY_MEAN], work[_BY_VARIANCE]
    for i in range(own.size):
        by_slope[i], by_mean[i] = score[i] * mean[i], score[i] * slope[i]
    for i in range(own.size):
        by_own[i] *= by_mean[i]
        by_variance[i] = by_own[i] * own[i] / 2
    if not with_value:
        return 0.0
    for i in range(own.size):
        term[i] = outcome[i] * eta[i] - trials[i] * (max(eta[i], 0.0) + log(term[i]))
    return sum_of(term)


@no_allocation
def _collapsed(
    data: LinearModel, residual: float, spread: float, work: np.ndarray, with_value: bool
) -> tuple[float, float]:
    """Also return the derivative by the log of the residual variance."""
    outcome, slope, mean, shrinkage = data.outcome, work[_SLOPE], work[_MEAN], work[_SHRINKAGE]
    miss, score, term = work[_BASE], work[_BY_BASE], work[_TERM]
    by_slope, by_mean, by_variance = work[_BY_SLOPE], work[_BY_MEAN], work[_BY_VARIANCE]
    for i in range(outcome.size):
        miss[i] = outcome[i] - miss[i] - slope[i] * mean[i]
        term[i] = 1 / (residual + slope[i] * slope[i] * spread * shrinkage[i])
    for i in range(outcome.size):
        score[i] = miss[i] * term[i]
        by_variance[i] = (score[i] * score[i] - term[i]) / 2
    by_residual = residual * sum_of(by_variance)
    for i in range(outcome.size):
        by_mean[i] = score[i] * slope[i]
        by_variance[i] *= slope[i] * spread * shrinkage[i]
    for i in range(outcome.size):
        by_slope[i] = score[i] * mean[i] + 2 * by_variance[i]
        by_variance[i] *= slope[i]
    if not with_value:
        return 0.0, by_residual
    for i in range(outcome.size):
        term[i] = log(term[i]) - miss[i] * score[i]
    return sum_of(term) / 2, by_residual


@no_allocation
def _measurements(
    data: LinearModel, error: float, spread: float, work: np.ndarray, with_value: bool
) -> float:
    """Set each true exposure's mean and shrinkage, and turn `expected` into a residual."""
    seen, best, noise, miss = data.seen, data.best, data.noise, work[_EXPECTED]
    shrinkage, precision, mean, term = work[_SHRINKAGE], work[_PRECISION], work[_MEAN], work[_TERM]
    for i in range(seen.size):
        precision[i] = seen[i] / (spread + error * noise[i])
        shrinkage[i] = (1 - seen[i]) + error * noise[i] * precision[i]
    for i in range(seen.size):
        miss[i] = best[i] - miss[i]
        mean[i] = best[i] - shrinkage[i] * miss[i]
    if not with_value:
        return 0.0
    for i in range(seen.size):
        term[i] = seen[i] * log(precision[i]) - precision[i] * miss[i] * miss[i]
    return sum_of(term) / 2


@no_allocation
def _back_through_measurements(data: LinearModel, work: np.ndarray) -> None:
    seen, miss, shrinkage = data.seen, work[_EXPECTED], work[_SHRINKAGE]
    precision, by_mean, by_variance = work[_PRECISION], work[_BY_MEAN], work[_BY_VARIANCE]
    by_expected, by_error, by_spread = work[_BY_EXPECTED], work[_BY_ERROR], work[_BY_SPREAD]
    for i in range(seen.size):
        by_expected[i] = by_mean[i] * shrinkage[i] + miss[i] * precision[i]
        by_error[i] = (miss[i] * miss[i] * precision[i] - seen[i]) / 2
    for i in range(seen.size):
        k, w, by_sum = shrinkage[i], 1 - shrinkage[i], by_error[i]
        through_mean = by_mean[i] * miss[i] * w * k
        by_spread[i] = by_sum * w + through_mean + by_variance[i] * k
        by_error[i] = by_sum * k - through_mean + by_variance[i] * w


@no_allocation
def _add_priors(data: LinearModel, point: np.ndarray, gradient: np.ndarray) -> float:
    value, count = 0.0, data.prior_mean.size
    for j in range(count):
        z = (point[j] - data.prior_mean[j]) / data.prior_sd[j]
        value -= z * z / 2
        gradient[j] -= z / data.prior_sd[j]
    for j in range(3):
        x, shape, scale = point[count + j], data.variance_priors[j, 0], data.variance_priors[j, 1]
        if data.variance_kinds[j] == INVERSE_GAMMA:
            value -= shape * x + scale * math.exp(-x)
            gradient[count + j] += scale * math.exp(-x) - shape
        elif data.variance_kinds[j] == HALF_CAUCHY:
            ratio = math.exp(x) / (scale * scale)
            value += x / 2 - math.log1p(ratio)
            gradient[count + j] += 1 / (1 + ratio) - 0.5
        else:
            gradient[count + j] = 0.0
    return value


@no_allocation
def log_density(
    data: LinearModel,
    point: np.ndarray,
    own: np.ndarray,
    gradient: np.ndarray,
    by_own: np.ndarray,
    work: np.ndarray,
    with_value: bool,
) -> float:
    """Fill in both gradients, and return the log density up to a constant if `with_value`.

    `point` and `gradient` are (parameter,), and `work` is (WORK_ROWS, row). `own` and `by_own` are
    (row,), or empty for a Gaussian outcome. The standard normal prior of `own` is left out.
    """
    beta = len(data.effects)
    alpha, last = beta + len(data.covariates), point.size - 3
    residual, error = math.exp(point[last]), math.exp(point[last + 1])
    spread = math.exp(point[last + 2])
    combine(point[0:], data.effects, work[_SLOPE])
    combine(point[beta:], data.covariates, work[_BASE])
    combine(point[alpha:], data.design, work[_EXPECTED])
    value = _measurements(data, error, spread, work, with_value)
    if own.size:
        value += _logistic(data, spread, own, by_own, work, with_value)
    else:
        part, gradient[last] = _collapsed(data, residual, spread, work, with_value)
        value += part
    _back_through_measurements(data, work)
    project(data.effects, work[_BY_SLOPE], gradient[0:])
    project(data.covariates, work[_BY_BASE], gradient[beta:])
    project(data.design, work[_BY_EXPECTED], gradient[alpha:])
    freedom, squares = data.error_sums[0], data.error_sums[1] / error
    gradient[last + 1] = sum_of(work[_BY_ERROR]) + (squares - freedom) / 2
    gradient[last + 2] = sum_of(work[_BY_SPREAD])
    return value - (freedom * point[last + 1] + squares) / 2 + _add_priors(data, point, gradient)
