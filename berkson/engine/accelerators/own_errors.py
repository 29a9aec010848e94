"""Own errors by compiled kernels, where the odds of a yes-or-no outcome are linear in dose.

The kernels' arrays have an entry a person: the outcome, the odds at dose 0, and the mean and SD of
log dose.
"""

import math
from typing import override

import numpy as np

from berkson.engine.kernels.outcome import baseline_odds, odds_of_disease, outcome_probability
from berkson.engine.own_errors import Draw, OwnErrorQuadrature
from berkson.models.exposures.reconstructed.cohort import doses_of
from berkson.numerics.compile import kernel
from berkson.numerics.vector_math import exp


class CompiledOwnErrors(OwnErrorQuadrature):
    """For the model of Li et al."""

    quick = True

    @override
    def log_likelihood(self, draw: Draw) -> np.ndarray:
        return np.log(integrate_own_errors(*self._arguments(draw))[0])

    @override
    def moments(self, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        _, mean, variance = integrate_own_errors(*self._arguments(draw))
        return mean, variance

    @override
    def sample(self, draw: Draw, rng: np.random.Generator) -> np.ndarray:
        return draw_doses(*self._arguments(draw), rng)

    def _arguments(
        self, draw: Draw
    ) -> tuple[np.ndarray, np.ndarray, float, np.ndarray, np.ndarray]:
        problem = self._problem
        mean, sd, _ = doses_of(problem).own_errors(draw)
        baseline = baseline_odds(problem.design.covariates, np.ascontiguousarray(draw["beta"]))
        return problem.outcome.values, baseline, float(draw["theta"]), mean, sd


@kernel
def integrate_own_errors(
    outcome: np.ndarray, baseline: np.ndarray, theta: float, mean: np.ndarray, sd: np.ndarray
) -> np.ndarray:
    """Return, as (3, person), P(outcome) and the mean and variance of dose given the outcome.

    The trapezoid rule's relative error is below 1e-7: the integrand's poles are pi / sd from the
    real axis, and the range allows for the tilt of up to three factors of dose.
    """
    widest = sd.max()
    spacing = 0.8 / max(1.0, widest)
    integrals = np.zeros((3, mean.size))
    probability, first, second = integrals[0], integrals[1], integrals[2]
    z = -6.0 - widest
    while z < 6.0 + 3 * widest:
        weight = spacing * math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)
        for i in range(mean.size):
            dose = exp(mean[i] + sd[i] * z)
            term = weight * outcome_probability(
                outcome[i], odds_of_disease(baseline[i], theta, dose)
            )
            probability[i] += term
            first[i] += term * dose
            second[i] += term * dose * dose
        z += spacing
    for i in range(mean.size):
        first[i] /= probability[i]
        second[i] = max(second[i] / probability[i] - first[i] ** 2, 0.0) if sd[i] > 0 else 0.0
    return integrals


@kernel
def draw_doses(
    outcome: np.ndarray,
    baseline: np.ndarray,
    theta: float,
    mean: np.ndarray,
    sd: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw each dose exactly, given the outcome, by rejection from log dose ~ N(mean, sd²)."""
    dose = np.empty(mean.size)
    for i in range(mean.size):
        excess = theta * math.exp(mean[i] + sd[i] ** 2 / 2)
        # A case at low risk would rarely be accepted. Propose from the prior times the relative
        # risk instead, which is a mixture of two normals.
        tilted = outcome[i] > 0 and baseline[i] * (1 + excess) < 1
        while True:
            shift = sd[i] if tilted and rng.random() * (1 + excess) < excess else 0.0
            dose[i] = math.exp(mean[i] + sd[i] * (shift + rng.standard_normal()))
            odds = odds_of_disease(baseline[i], theta, dose[i])
            bound = odds if outcome[i] > 0 and not tilted else 1 + baseline[i]
            if rng.random() * (1 + odds) < bound:
                break
    return dose
