"""The likelihood of the reconstructed log doses: W ~ Normal(mu, sigma2 + classical variance).

People are sorted by stratum, and stratum s runs from ``starts[s]`` to ``starts[s + 1]``.
"""

import math

import numpy as np

from berkson.numerics.compile import kernel, reduction


@kernel
def informative_weights(
    log_dose: np.ndarray, classical: np.ndarray, weight: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """Return `weight`, with 0 for the exact doses of a stratum in which they are all equal.

    They would make the likelihood infinite at mu = that dose and sigma2 = 0.
    """
    kept = weight.copy()
    for s in range(starts.size - 1):
        low, high = math.inf, -math.inf
        for i in range(starts[s], starts[s + 1]):
            if classical[i] == 0 and weight[i] > 0:
                low, high = min(low, log_dose[i]), max(high, log_dose[i])
        if 0 <= high - low < 1e-6:
            for i in range(starts[s], starts[s + 1]):
                if classical[i] == 0:
                    kept[i] = 0.0
    return kept


@reduction
def _profile_score(
    sigma2: float, log_dose: np.ndarray, classical: np.ndarray, weight: np.ndarray
) -> tuple[float, float, float]:
    """Return the best mu for this sigma2, and twice the profile's first two derivatives."""
    total = moment = 0.0
    for i in range(weight.size):
        precision = weight[i] / (sigma2 + classical[i] + 1e-100)
        total += precision
        moment += precision * log_dose[i]
    mu, score, curvature, cross = moment / total, -total, 0.0, 0.0
    for i in range(weight.size):
        precision = 1.0 / (sigma2 + classical[i] + 1e-100)
        pull = precision * (log_dose[i] - mu)
        score += weight[i] * pull * pull
        cross += weight[i] * precision * pull
        curvature += weight[i] * precision * (precision - 2.0 * pull * pull)
    return mu, score, curvature + 2.0 * cross * cross / total


@kernel
def _fit_stratum(
    log_dose: np.ndarray, classical: np.ndarray, weight: np.ndarray
) -> tuple[float, float]:
    """Maximise by Newton's method from the moment estimate, bisecting when it overshoots."""
    count = total = squares = error = 0.0
    zero_allowed = True
    for i in range(weight.size):
        count += weight[i]
        total += weight[i] * log_dose[i]
        squares += weight[i] * log_dose[i] ** 2
        error += weight[i] * classical[i]
        zero_allowed &= classical[i] > 0 or weight[i] == 0
    if count == 0:
        return 0.0, 1.0  # nothing depends on these
    spread = max(squares / count - (total / count) ** 2, 1e-14)
    sigma2, low, high, mu = max(spread - error / count, spread / 10), 0.0, math.inf, 0.0
    for _ in range(200):
        mu, score, curvature = _profile_score(sigma2, log_dose, classical, weight)
        if score > 0:
            low = sigma2
        elif sigma2 == 0:
            break
        else:
            high = sigma2
        proposal = sigma2 - score / curvature if curvature < 0 else -1.0
        if abs(proposal - sigma2) <= 1e-11 * sigma2:
            break
        if not low < proposal < high:
            if high == math.inf:
                proposal = 2 * sigma2
            elif low == 0 and zero_allowed:
                proposal, zero_allowed = 0.0, False
            else:
                proposal = (low + high) / 2
        sigma2 = proposal
    return mu, sigma2


@kernel
def fit_strata(
    log_dose: np.ndarray, classical: np.ndarray, weight: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """Return each stratum's maximum likelihood (mu, sigma2), with sigma2 at least 0."""
    strata = np.empty((starts.size - 1, 2))
    for s in range(len(strata)):
        a, b = starts[s], starts[s + 1]
        strata[s, 0], strata[s, 1] = _fit_stratum(log_dose[a:b], classical[a:b], weight[a:b])
    return strata
