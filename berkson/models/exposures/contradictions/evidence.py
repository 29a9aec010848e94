"""The tests that the checks share. They avoid scipy.stats, which takes a second to import."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

LEVEL = 0.001  # of each test, so that all together seldom doubt sound data
FEWEST_ROWS = 10  # behind any figure in a warning, so that none gives a person away


class Correlation(NamedTuple):
    """A correlation, and the two-sided p-value of its being 0."""

    size: float
    p_value: float


def p_value(estimate: float, variance: float, freedom: int) -> float:
    """Return the two-sided p-value of a t test. It is NaN, and so no evidence, for 0 / 0."""
    return float(2 * stdtr(freedom, -np.abs(estimate) / np.sqrt(variance)))


def correlation(first: np.ndarray, second: np.ndarray, fitted: int) -> Correlation:
    """Correlate two sets of residuals, each from a regression with `fitted` coefficients.

    One's spread may depend on the other, so the variance is at least the sandwich estimate.
    """
    freedom = first.size - fitted
    products = first / np.linalg.norm(first) * second / np.linalg.norm(second)
    size = products.sum()
    sandwich = first.size * products @ products - size**2
    variance = max(1 - size**2, sandwich, 0.0) / (freedom - 1)
    return Correlation(float(size), p_value(size, variance, freedom - 1))
