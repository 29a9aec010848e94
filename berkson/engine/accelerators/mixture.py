"""The linear excess relative risk over many realizations, compiled, for odds and for rates.

Odds or expected cases are ``baseline * (1 + slope * dose)``, where baseline and slope may differ
between rows. The kernels leave out the terms of the log-likelihood that do not involve the dose.
"""

import numpy as np

from berkson.engine.mixture import CohortLikelihood
from berkson.models.families.poisson import Poisson
from berkson.models.problem import Problem
from berkson.numerics.compile import inline, kernel, reduction
from berkson.numerics.space import Values
from berkson.numerics.vector_math import clip, log

# Keeps the odds finite, and alters no probability by more than 1e-130.
_LARGEST_LOG_BASELINE = 300.0
BERNOULLI, BINOMIAL, POISSON = range(3)


class CompiledLikelihood(CohortLikelihood):
    """A linear excess relative risk, with any modifiers, of odds or of a rate."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        cases = np.array(self._outcome.values, float)
        trials = np.full(cases.size, getattr(self._outcome, "trials", 1.0))
        kind = BERNOULLI if self._outcome.binary else BINOMIAL
        self._data = (POISSON if isinstance(self._outcome, Poisson) else kind, cases, trials)
        self._offset = getattr(self._outcome, "offset", 0.0)
        self._covariates = np.ascontiguousarray(self._predictor.covariates.T)
        # The terms without parameters are whatever the family has beyond the kernel.
        self._constant, found = 0.0, np.empty((1, 1))
        null = {
            "theta": np.zeros(1),
            "modifier": np.zeros((1, self._predictor.modifiers.shape[1])),
            "beta": np.zeros((1, len(self._covariates))),
        }
        self._fill(null, np.zeros((1, cases.size)), found)
        self._constant = self._outcome.log_likelihood(np.zeros(cases.size)).sum() - found[0, 0]

    def _by_row(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's log baseline, and the multiplier of its theta."""
        log_baseline = np.dot(values["beta"], self._covariates) + self._offset
        log_baseline.clip(-_LARGEST_LOG_BASELINE, _LARGEST_LOG_BASELINE, out=log_baseline)
        if not self._predictor.modifier_terms:
            return log_baseline, np.ones(log_baseline.shape[-1])
        return log_baseline, np.exp(values["modifier"] @ self._predictor.modifiers.T)

    def _fill(self, draws: Values, doses: np.ndarray, out: np.ndarray) -> None:
        log_baseline, multiplier = self._by_row(draws)
        slope, found = draws["theta"][:, None] * multiplier, np.empty(out.shape)
        log_likelihoods(*self._data, np.exp(log_baseline), slope, _frozen(doses), found)
        out[:] = found + (log_baseline @ self._outcome.values + self._constant)

    def gradient(self, values: Values, doses: np.ndarray, weight: np.ndarray) -> Values:
        """Return the weighted sum of the realizations' derivatives by the parameters."""
        log_baseline, multiplier = self._by_row(values)
        slope, (by_baseline, by_slope) = values["theta"] * multiplier, np.zeros((2, doses.shape[1]))
        add_scores(
            *self._data, np.exp(log_baseline), slope, _frozen(doses), weight, by_baseline, by_slope
        )
        return {
            "theta": by_slope @ multiplier,
            "modifier": (by_slope * slope) @ self._predictor.modifiers,
            "beta": self._covariates @ by_baseline,
        }


def _frozen(doses: np.ndarray) -> np.ndarray:
    """Return a read-only view, as Numba would compile again for a writeable array."""
    view = doses.view()
    view.flags.writeable = False
    return view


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
