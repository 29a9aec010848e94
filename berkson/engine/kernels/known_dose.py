"""The log-likelihood of outcomes given known doses, with two derivatives.

The odds are ``exp(Z beta) * (1 - rescale * excess + excess * dose)``. With `rescale` 0, `excess`
is theta. With 1, the intercept absorbs a factor 1 + theta and `excess` is theta / (1 + theta), so
that theta = 0 and theta = infinity are both ordinary points.
"""

import numpy as np

from berkson.engine.kernels.outcome import baseline_odds, outcome_probability
from berkson.numerics.compile import inline, kernel, reduction
from berkson.numerics.vector_math import clip, log, sum_of


@inline
def tame(baseline: float) -> float:
    """Limit baseline odds so that their fourth power is finite, as separation would not."""
    return clip(baseline, 1e-45, 1e45)


@reduction
def inner(a: np.ndarray, b: np.ndarray) -> float:
    """Return the sum of a * b."""
    result = 0.0
    for i in range(a.size):
        result += a[i] * b[i]
    return result


@kernel
def sum_over_people(
    covariates: np.ndarray, terms: np.ndarray, gradient: np.ndarray, hessian: np.ndarray
) -> None:
    """Fill in derivatives by (t, beta) from each person's by t and their log odds at dose 0.

    `covariates` is (coefficient, person). `terms` is (5 or more, person): the derivatives by log
    odds, by t, by log odds twice, by both, and by t twice.
    """
    count, people = covariates.shape
    scaled = np.empty(people)
    for j in range(count):
        gradient[j + 1] = inner(terms[0], covariates[j])
        hessian[j + 1, 0] = hessian[0, j + 1] = inner(terms[3], covariates[j])
        for i in range(people):
            scaled[i] = terms[2, i] * covariates[j, i]
        for k in range(j + 1):
            hessian[j + 1, k + 1] = hessian[k + 1, j + 1] = inner(scaled, covariates[k])
    gradient[0], hessian[0, 0] = sum_of(terms[1]), sum_of(terms[4])


@kernel
def known_dose_derivatives(
    point: np.ndarray,
    outcome: np.ndarray,
    covariates: np.ndarray,
    dose: np.ndarray,
    rescale: float,
    gradient: np.ndarray,
    hessian: np.ndarray,
) -> float:
    """Return the log-likelihood at a point (excess, beta), and fill in its gradient and Hessian.

    `outcome` and `dose` are (person,), and `covariates` is (coefficient, person).
    """
    excess, baseline = point[0], baseline_odds(covariates.T, point[1:])
    terms, value = np.empty((5, outcome.size)), np.empty(outcome.size)
    # Short loops with few arrays each are the ones that vectorise.
    odds, growth = np.empty(outcome.size), np.empty(outcome.size)
    for i in range(outcome.size):
        relative = 1.0 - rescale * excess + excess * dose[i]
        odds[i], growth[i] = tame(baseline[i]) * relative, (dose[i] - rescale) / relative
    for i in range(outcome.size):
        value[i] = log(outcome_probability(outcome[i], odds[i]))
    for i in range(outcome.size):
        healthy = 1.0 / (1.0 + odds[i])
        terms[0, i] = healthy if outcome[i] > 0 else -odds[i] * healthy
        terms[2, i] = -odds[i] * healthy * healthy
    for i in range(outcome.size):
        terms[1, i] = terms[0, i] * growth[i]
    for i in range(outcome.size):
        terms[3, i] = terms[2, i] * growth[i]
    for i in range(outcome.size):
        terms[4, i] = (terms[3, i] - terms[1, i]) * growth[i]
    sum_over_people(covariates, terms, gradient, hessian)
    return sum_of(value)
