"""The linear excess relative risk over many realizations, for odds and for rates.

Odds or expected cases are ``baseline * (1 + slope * dose)``, where baseline and slope may differ
between rows. Terms of the log-likelihood that do not involve the dose are left to the caller.
"""

import numpy as np

from berkson.numerics.compile import inline, kernel, reduction
from berkson.numerics.vector_math import clip, log

BERNOULLI, BINOMIAL, POISSON = range(3)


@inline
def _relative_risk(slope: float, dose: float) -> float:
    return clip(1.0 + slope * dose, 1e-100, 1e100)


@reduction
def log_likelihoods(
    kind: int,
    cases: np.ndarray,
    trials: np.ndarray,
    baseline: np.ndarray,
    slope: np.ndarray,
    doses: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill out[k, j] for realization k of `doses` and row j of `baseline` and `slope`."""
    for k in range(doses.shape[0]):
        for j in range(baseline.shape[0]):
            total = 0.0
            if kind == BERNOULLI:
                for i in range(cases.size):
                    risk = _relative_risk(slope[j, i], doses[k, i])
                    total += log((risk if cases[i] > 0 else 1.0) / (1.0 + baseline[j, i] * risk))
            elif kind == BINOMIAL:
                for i in range(cases.size):
                    risk = _relative_risk(slope[j, i], doses[k, i])
                    total += cases[i] * log(risk) - trials[i] * log(1.0 + baseline[j, i] * risk)
            else:
                for i in range(cases.size):
                    risk = _relative_risk(slope[j, i], doses[k, i])
                    total += cases[i] * log(risk) - baseline[j, i] * risk
            out[k, j] = total


@kernel
def add_scores(
    kind: int,
    cases: np.ndarray,
    trials: np.ndarray,
    baseline: np.ndarray,
    slope: np.ndarray,
    doses: np.ndarray,
    weight: np.ndarray,
    by_log_baseline: np.ndarray,
    by_slope: np.ndarray,
) -> None:
    """Add each row's derivatives of the log-likelihood, weighted over the realizations."""
    for k in range(doses.shape[0]):
        share = weight[k]
        if share == 0:
            continue
        for i in range(cases.size):
            risk = _relative_risk(slope[i], doses[k, i])
            odds = baseline[i] * risk
            expected = odds if kind == POISSON else trials[i] * odds / (1.0 + odds)
            score = share * (cases[i] - expected)
            by_log_baseline[i] += score
            by_slope[i] += score * doses[k, i] / risk
