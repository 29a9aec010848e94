"""The outcome model, equation (3): odds of disease are exp(Z beta) (1 + theta * dose)."""

import numpy as np

from berkson.models.arrays import Cohort
from berkson.numerics.compile import inline, kernel, reduction
from berkson.numerics.vector_math import clip, exp, log

# Eight factors of this size multiply without overflow. The cap alters no probability by more
# than 1e-36.
_LARGEST_ODDS = 1e36


@inline
def odds_of_disease(baseline: float, theta: float, dose: float) -> float:
    """Return one person's odds, given their odds at dose 0."""
    return clip(baseline * (1.0 + theta * dose), 0.0, _LARGEST_ODDS)


@inline
def outcome_probability(outcome: float, odds: float) -> float:
    """Return the probability of the outcome that was observed."""
    return (odds if outcome > 0 else 1.0) / (1.0 + odds)


@kernel
def baseline_odds(covariates: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """Return everyone's odds at dose 0."""
    odds = np.zeros(covariates.shape[0])
    for j in range(beta.size):
        for i in range(odds.size):
            odds[i] += covariates[i, j] * beta[j]
    for i in range(odds.size):
        odds[i] = exp(odds[i])
    return odds


@kernel
def true_doses(cohort: Cohort, true_log_dose: np.ndarray) -> np.ndarray:
    """Return everyone's dose, given X for the people whose dose is uncertain."""
    doses = cohort.doses
    uncertain = np.empty(true_log_dose.size)
    for i in range(uncertain.size):
        uncertain[i] = exp(true_log_dose[i])
    dose = np.zeros(cohort.outcome.size)
    for i in range(doses.rows.size):
        dose[doses.rows[i]] = uncertain[i] if i < uncertain.size else exp(doses.log_dose[i])
    return dose


@reduction
def outcome_log_likelihood(
    outcome: np.ndarray, baseline: np.ndarray, theta: float, dose: np.ndarray
) -> float:
    """Return the log probability of all outcomes, given the true doses."""
    total = 0.0
    for i in range(outcome.size):
        total += log(outcome_probability(outcome[i], odds_of_disease(baseline[i], theta, dose[i])))
    return total
