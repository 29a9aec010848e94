"""The likelihood when each person's dose is taken as known."""

import math
from dataclasses import dataclass

import numpy as np

from berkson.custom_steps.kernels.known_dose import known_dose_derivatives
from berkson.fit.interrupts import interruptible
from berkson.fit.likelihood.bootstrap import Refit
from berkson.fit.likelihood.estimates import separation
from berkson.fit.likelihood.newton import Derivatives, maximise, positive_inverse
from berkson.fit.likelihood.problem import Problem

_HUGE = 1e3  # theta per mean dose
_FLAT = 1e-3  # change in log-likelihood over the range of theta


@dataclass
class KnownDoseLikelihood:
    """Each person counts `weight` times, which makes a bootstrap sample."""

    problem: Problem
    dose: np.ndarray
    weight: np.ndarray | None = None

    @interruptible
    def __call__(self, point: np.ndarray) -> Derivatives:
        """Evaluate the log-likelihood."""
        problem = self.problem
        if self.weight is None:
            self.weight = np.ones(self.dose.size)
        return Derivatives(
            *known_dose_derivatives(
                point, problem.outcome, problem.covariates, self.dose, self.weight, problem.rescale
            )
        )


def refit(
    problem: Problem, dose: np.ndarray, weight: np.ndarray | None, start: np.ndarray
) -> Refit:
    """Maximise for other doses or other weights, starting near the answer."""
    likelihood = KnownDoseLikelihood(problem, dose, weight)
    best = maximise(likelihood, start, tolerance=1e-9)
    if _HUGE < problem.theta(best.excess) < math.inf:
        # The search creeps toward infinity when a covariate can absorb some of the unexposed.
        end = maximise(likelihood, best.point, excess=problem.largest_excess, tolerance=1e-9)
        best = end if end.value > best.value - 1e-7 else best
    failure = None if best.converged else "not converged"
    information, last = -best.derivatives.hessian, best.point.size - 1
    reach = 1.0 if problem.rescale else 1 + best.excess
    if abs(best.derivatives.gradient[last]) * reach < _FLAT:
        explained = information[last, :last] @ (
            positive_inverse(information[:last, :last]) @ information[last, :last]
        )
        if abs(information[last, last] - explained) * reach**2 < _FLAT:
            failure = "theta not identified"
    return Refit(best.point, separation(problem, best.point, best.derivatives), failure)
