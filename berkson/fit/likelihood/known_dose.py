"""The likelihood when each person's dose is taken as known."""

import math
from dataclasses import dataclass

import numpy as np

from berkson.engine.kernels.known_dose import known_dose_derivatives
from berkson.fit.inference.bootstrap import Refit
from berkson.fit.likelihood.estimates import separation
from berkson.fit.likelihood.newton import Derivatives, maximise, positive_inverse
from berkson.fit.likelihood.problem import StandardForm
from berkson.numerics.interrupts import interruptible

_HUGE = 1e3  # theta per mean dose
_FLAT = 1e-3  # change in log-likelihood over the range of theta


@dataclass
class KnownDoseLikelihood:
    """Each person counts `weight` times, which makes a bootstrap sample."""

    form: StandardForm
    dose: np.ndarray
    weight: np.ndarray | None = None

    @interruptible
    def __call__(self, point: np.ndarray) -> Derivatives:
        """Evaluate the log-likelihood."""
        form = self.form
        if self.weight is None:
            self.weight = np.ones(self.dose.size)
        return Derivatives(
            *known_dose_derivatives(
                point, form.outcome, form.covariates, self.dose, self.weight, form.rescale
            )
        )


def refit(
    form: StandardForm, dose: np.ndarray, weight: np.ndarray | None, start: np.ndarray
) -> Refit:
    """Maximise for other doses or other weights, starting near the answer."""
    likelihood = KnownDoseLikelihood(form, dose, weight)
    best = maximise(likelihood, start, tolerance=1e-9)
    if _HUGE < form.theta(best.excess) < math.inf:
        # The search creeps toward infinity when a covariate can absorb some of the unexposed.
        end = maximise(likelihood, best.point, excess=form.largest_excess, tolerance=1e-9)
        best = end if end.value > best.value - 1e-7 else best
    failure = None if best.converged else "not converged"
    information, last = -best.derivatives.hessian, best.point.size - 1
    reach = 1.0 if form.rescale else 1 + best.excess
    if abs(best.derivatives.gradient[last]) * reach < _FLAT:
        explained = information[last, :last] @ (
            positive_inverse(information[:last, :last]) @ information[last, :last]
        )
        if abs(information[last, last] - explained) * reach**2 < _FLAT:
            failure = "theta not identified"
    return Refit(best.point, separation(form, best.point, best.derivatives), failure)
