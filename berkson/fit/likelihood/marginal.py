"""The exact likelihood of outcomes and reconstructed doses, with true doses integrated out."""

import math

import numpy as np
from scipy.special import roots_hermitenorm

from berkson.engine.kernels.marginal_likelihood import People, Rules, marginal_derivatives
from berkson.engine.kernels.outcome import baseline_odds
from berkson.fit.likelihood.known_dose import KnownDoseLikelihood
from berkson.fit.likelihood.newton import Derivatives, maximise, newton_step
from berkson.fit.likelihood.problem import StandardForm
from berkson.fit.likelihood.profile import Profile
from berkson.fit.likelihood.reconstruction import Reconstruction
from berkson.numerics.interrupts import interruptible

# A person's own error gets `nodes / 2` nodes for each step of this size in its SD.
_SD_STEP = 0.4
_TAIL = 6.0
_FIRST_NODES, MOST_NODES = 16, 256
QUADRATURE_TOLERANCE = 5e-4


class MarginalLikelihood:
    """Adaptive Gauss-Hermite quadrature over shared errors, the trapezoid rule over own errors."""

    def __init__(self, form: StandardForm, nodes: int) -> None:
        self.form, self.nodes, self.reconstruction = form, nodes, Reconstruction(form)
        doses, n = form.doses, form.doses.n_uncertain
        self._rules = _rules(form, nodes)
        self._starts = np.searchsorted(doses.stratum[:n], np.arange(len(form.strata) + 1))
        self._shared = (1 - doses.share_low) * doses.rho_low > 0
        self._covariates = np.ascontiguousarray(form.covariates[:, :n])
        self._known = known_part(form)

    def calibration_estimate(self) -> np.ndarray:
        """Return the estimate by regression calibration, as a starting point."""
        strata = self.reconstruction.fit()
        dose = self.reconstruction.calibrated_dose(strata)
        calibrated = maximise(KnownDoseLikelihood(self.form, dose), self.form.null_start())
        return np.append(calibrated.point, strata)

    @interruptible
    def __call__(self, point: np.ndarray) -> Derivatives:
        """Evaluate the log-likelihood."""
        form, doses, size = self.form, self.form.doses, len(self.form.coefficients) + 1
        n, strata = doses.n_uncertain, point[size:].reshape(-1, 2)
        if doses.mixed:
            mu, sigma2 = strata.T.take(doses.stratum[:n], axis=1)
            classical = doses.share_low * doses.log_gsd[:n] ** 2
            precision = 1 / (sigma2 + classical)
            dependence = (classical * precision, precision, doses.log_dose[:n] - mu)
        else:
            dependence = (np.zeros(n), np.zeros(n), np.zeros(n))
        people = People(
            self._starts,
            form.outcome[:n],
            self._covariates,
            baseline_odds(self._covariates.T, point[: size - 1]),
            *self.reconstruction.log_dose(strata),
            *dependence,
        )
        value, gradient, hessian = marginal_derivatives(
            point[size - 1], form.rescale, self._shared, people, self._rules
        )
        known = self._known(point)
        outcomes = Derivatives(
            value + known.value,
            gradient[:, :size].sum(axis=0) + known.gradient,
            hessian[:, :size, :size].sum(axis=0) + known.hessian,
        )
        if not doses.mixed:
            return outcomes
        dose_value, dose_gradient, dose_hessian = self.reconstruction.derivatives(strata)
        return outcomes._replace(
            value=outcomes.value + dose_value,
            stratum_gradient=gradient[:, size:] + dose_gradient,
            stratum_hessian=hessian[:, size:, size:] + dose_hessian,
            cross=hessian[:, size:, :size],
        )


def marginal_profile(form: StandardForm, nodes: int | None = None) -> tuple[Profile, int, float]:
    """Maximise the likelihood. Also returns the nodes used and the error that they leave.

    The error is what twice the nodes would change: the log-likelihood, or theta relative to its
    size, whichever is more. Without `nodes`, they double until that is within tolerance.
    """
    likelihood = MarginalLikelihood(form, nodes or _FIRST_NODES)
    start, last = likelihood.calibration_estimate(), len(form.coefficients)
    while True:
        profile = Profile(likelihood, start)
        best, finer = profile.best, MarginalLikelihood(form, 2 * likelihood.nodes)
        check = finer(best.point)
        error = abs(check.value - best.value)
        if 0 < profile.theta < math.inf:
            step, _ = newton_step(best.point, check, form.largest_excess)
            error = max(error, abs(step[last]) * (1 + form.rescale * profile.theta) / best.excess)
        settled = error <= QUADRATURE_TOLERANCE and profile.converged
        if nodes or settled or finer.nodes > MOST_NODES:
            return profile, likelihood.nodes, error
        likelihood, start = finer, best.point


def known_part(form: StandardForm) -> KnownDoseLikelihood:
    """Return the likelihood of the unexposed and of those whose dose is exact."""
    known = slice(form.doses.n_uncertain, None)
    part = form._replace(
        outcome=form.outcome[known],
        covariates=np.ascontiguousarray(form.covariates[:, known]),
    )
    return KnownDoseLikelihood(part, form.reported_dose[known])


def _rules(form: StandardForm, nodes: int) -> Rules:
    """Build the rules. A wider own error gets closer nodes, which keeps the accuracy level."""
    doses, strata = form.doses, len(form.strata)
    uncertain = slice(doses.n_uncertain)
    shared_part = (1 - doses.share_low) * doses.rho_low[doses.stratum[uncertain]]
    largest_sd = doses.log_gsd[uncertain] * np.sqrt(1 - shared_part)
    levels, level = np.unique(np.maximum(np.ceil(largest_sd / _SD_STEP), 2), return_inverse=True)
    # Multiplying by dose shifts a normal up by its SD, so the grid reaches further that way.
    grids = [np.linspace(-_TAIL, _TAIL + _SD_STEP * k, int(k) * nodes // 2) for k in levels]
    densities = [np.exp(-(grid**2) / 2) for grid in grids]
    ends = np.cumsum([0, *(grid.size for grid in grids)])
    shared_nodes, weights = roots_hermitenorm(nodes)
    with np.errstate(divide="ignore"):
        log_weights = np.log(weights / math.sqrt(math.tau)) + shared_nodes**2 / 2
    return Rules(
        shared_nodes,
        log_weights,
        centre=np.zeros(strata),
        scale=np.ones(strata),
        own_nodes=np.concatenate([np.zeros(0), *grids]),
        own_weights=np.concatenate([np.zeros(0), *(d / d.sum() for d in densities)]),
        own_start=ends[level],
        own_stop=ends[level + 1],
    )
