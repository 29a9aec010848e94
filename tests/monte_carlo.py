"""Comparisons whose tolerance is the Monte Carlo error."""

import numpy as np
from arviz_stats.base import array_stats
from scipy import stats

FALSE_ALARM_RATE = 1e-4


def mean_and_error(draws):
    return draws.mean(), float(array_stats.mcse(draws, method="mean"))


def quantile_and_error(draws, prob):
    return np.quantile(draws, prob), float(array_stats.mcse(draws, method="quantile", prob=prob))


def assert_same_posterior(first, second, names):
    """Compare each scalar's probability of lying below three quantiles, which heavy tails allow."""
    scores = {}
    for name in names:
        a, b = (np.atleast_3d(trace["posterior"][name].to_numpy()) for trace in (first, second))
        for j in range(a.shape[2]):
            for cut in np.quantile(np.append(a[..., j], b[..., j]), [0.1, 0.5, 0.9]):
                (p, p_error), (q, q_error) = (
                    mean_and_error(1.0 * (x[..., j] < cut)) for x in (a, b)
                )
                scores[f"P({name}[{j}] < {cut:.3g})"] = abs(p - q) / np.hypot(p_error, q_error)
    worst, limit = max(scores, key=scores.get), stats.norm.isf(FALSE_ALARM_RATE / 2 / len(scores))
    assert scores[worst] < limit, f"{worst} differs: z = {scores[worst]:.1f}, limit {limit:.1f}"
