"""Statistics of replicates, each with its Monte Carlo standard error.

An infinite value is never dropped: it makes a mean or a variance infinite, and its error NaN.
"""

import math

import numpy as np
from scipy.special import ndtri

_Z = float(ndtri(0.975))


def mean(name: str, values: np.ndarray) -> dict[str, float]:
    """Return the mean."""
    if values.size < 2 or not np.isfinite(values).all():
        return _entry(name, values.mean() if values.size else math.nan)
    return _entry(name, values.mean(), values.std(ddof=1) / math.sqrt(values.size))


def variance(name: str, values: np.ndarray) -> dict[str, float]:
    """Return the variance. Its error uses the fourth moment, as estimates of theta are skewed."""
    n = values.size
    if n < 2 or not np.isfinite(values).all():
        return _entry(name, math.nan if n < 2 else math.inf)
    spread, fourth = values.var(ddof=1), np.mean((values - values.mean()) ** 4)
    return _entry(name, spread, math.sqrt(max(fourth - spread**2 * (n - 3) / (n - 1), 0) / n))


def median(name: str, values: np.ndarray) -> dict[str, float]:
    """Return the median. Its error is from the order statistics that bound a 95% interval."""
    if values.size < 2:
        return _entry(name, values[0] if values.size else math.nan)
    reach = min(_Z / (2 * math.sqrt(values.size)), 0.5)
    low, high = np.quantile(values, [0.5 - reach, 0.5 + reach], method="inverted_cdf")
    error = (high - low) / (2 * _Z) if np.isfinite([low, high]).all() else math.nan
    return _entry(name, float(np.median(values)), error)


def proportion(name: str, events: np.ndarray) -> dict[str, float]:
    """Return the proportion, with its binomial error, which is not 0 even if all events agree."""
    if not events.size:
        return _entry(name, math.nan)
    n = events.size
    inside = np.clip(events.mean(), 1 / (n + 1), n / (n + 1))
    return _entry(name, events.mean(), math.sqrt(inside * (1 - inside) / n))


def _entry(name: str, value: float, error: float = math.nan) -> dict[str, float]:
    return {name: float(value), f"{name}_mcse": float(error)}
