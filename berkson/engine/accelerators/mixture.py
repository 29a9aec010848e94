"""A polynomial excess relative risk over many realizations, compiled, for odds and for rates.

Odds or expected cases are ``baseline * (1 + multiplier * (theta + theta2 * square * D) * D)`` at
dose D. Each row has its own baseline, multiplier and mean square of own error. The kernels leave
out the terms of the log-likelihood that do not involve the dose.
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
    """A linear or linear-quadratic excess, with any modifiers, of odds or of a rate."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        cases = np.array(self._outcome.values, float)
        trials = np.full(cases.size, getattr(self._outcome, "trials", 1.0))
        kind = BERNOULLI if self._outcome.binary else BINOMIAL
        average = self._predictor.average  # a polynomial's has one node
        square = np.ones(cases.size) if average is None else np.array(average.nodes[0])
        self._data = (
            POISSON if isinstance(self._outcome, Poisson) else kind,
            cases,
            trials,
            square,
        )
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
            return log_baseline, np.ones(log_baseline.shape)
        return log_baseline, np.exp(values["modifier"] @ self._predictor.modifiers.T)

    def _fill(self, draws: Values, doses: np.ndarray, out: np.ndarray) -> None:
        log_baseline, multiplier = self._by_row(draws)
        rows, found = (np.exp(log_baseline), multiplier), np.empty(out.shape)
        log_likelihoods(*self._data, *rows, _terms(draws), _frozen(doses), found)
        out[:] = found + (log_baseline @ self._outcome.values + self._constant)

    def gradient(self, values: Values, doses: np.ndarray, weight: np.ndarray) -> Values:
        """Return the weighted sum of the realizations' derivatives by the parameters."""
        log_baseline, multiplier = self._by_row(values)
        rows, terms = (np.exp(log_baseline), multiplier), _terms(values)
        scores = np.zeros((3, doses.shape[1]))
        add_scores(*self._data, *rows, *terms, _frozen(doses), weight, *scores)
        return {
            "theta": scores[1].sum(),
            "theta2": scores[2].sum(),
            "modifier": terms @ scores[1:] @ self._predictor.modifiers,
            "beta": self._covariates @ scores[0],
        }


def _terms(values: Values) -> np.ndarray:
    """Return theta and theta2 along a last axis."""
    return np.stack([values["theta"], values.get("theta2", 0 * values["theta"])], axis=-1)


def _frozen(doses: np.ndarray) -> np.ndarray:
    """Return a read-only view, as Numba would compile again for a writeable array."""
    view = doses.view()
    view.flags.writeable = False
    return view


@inline
def _relative_risk(multiplier: float, theta: float, bend: float, dose: float) -> float:
    return clip(1.0 + multiplier * (theta + bend * dose) * dose, 1e-100, 1e100)


@reduction
def log_likelihoods(
    kind: int,
    cases: np.ndarray,
    trials: np.ndarray,
    square: np.ndarray,
    baseline: np.ndarray,
    multiplier: np.ndarray,
    terms: np.ndarray,
    doses: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill out[k, j] for realization k of `doses` and row j of the three arrays before it."""
    for k in range(doses.shape[0]):
        for j in range(baseline.shape[0]):
            total, theta, theta2 = 0.0, terms[j, 0], terms[j, 1]
            if kind == BERNOULLI:
                for i in range(cases.size):
                    risk = _relative_risk(multiplier[j, i], theta, theta2 * square[i], doses[k, i])
                    total += log((risk if cases[i] > 0 else 1.0) / (1.0 + baseline[j, i] * risk))
            elif kind == BINOMIAL:
                for i in range(cases.size):
                    risk = _relative_risk(multiplier[j, i], theta, theta2 * square[i], doses[k, i])
                    total += cases[i] * log(risk) - trials[i] * log(1.0 + baseline[j, i] * risk)
            else:
                for i in range(cases.size):
                    risk = _relative_risk(multiplier[j, i], theta, theta2 * square[i], doses[k, i])
                    total += cases[i] * log(risk) - baseline[j, i] * risk
            out[k, j] = total


@kernel
def add_scores(
    kind: int,
    cases: np.ndarray,
    trials: np.ndarray,
    square: np.ndarray,
    baseline: np.ndarray,
    multiplier: np.ndarray,
    theta: float,
    theta2: float,
    doses: np.ndarray,
    weight: np.ndarray,
    by_log_baseline: np.ndarray,
    by_theta: np.ndarray,
    by_theta2: np.ndarray,
) -> None:
    """Add each row's derivatives of the log-likelihood, weighted over the realizations."""
    for k in range(doses.shape[0]):
        share = weight[k]
        if share == 0:
            continue
        for i in range(cases.size):
            risk = _relative_risk(multiplier[i], theta, theta2 * square[i], doses[k, i])
            odds = baseline[i] * risk
            expected = odds if kind == POISSON else trials[i] * odds / (1.0 + odds)
            score = share * (cases[i] - expected)
            by_log_baseline[i] += score
            linear = score * multiplier[i] * doses[k, i] / risk
            by_theta[i] += linear
            by_theta2[i] += linear * square[i] * doses[k, i]
