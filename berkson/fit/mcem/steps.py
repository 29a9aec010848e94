"""The steps of Monte Carlo EM (Li et al., section 4.2)."""

import math
from collections.abc import Callable

import numpy as np

from berkson.engine.kernels.known_dose import sum_over_people
from berkson.engine.kernels.outcome import baseline_odds
from berkson.fit.likelihood.estimates import NO_INFORMATION
from berkson.fit.likelihood.newton import Derivatives
from berkson.fit.likelihood.problem import StandardForm
from berkson.fit.likelihood.reconstruction import Reconstruction
from berkson.fit.mcem.sums import Sums, add_sweeps
from berkson.models.arrays import Cohort
from berkson.numerics.interrupts import interruptible
from berkson.samplers.li.parameters import midpoint_parameters
from berkson.samplers.li.start import draw_latent_and_true

_LAMBDA_1 = 0.001  # of stopping rule (9)
_LEAST_VARIANCE = 1e-10  # the draw of L divides by sigma2
# Compiled code cannot be interrupted, so each call draws about this many doses.
_DOSES_A_CALL = 5_000_000


class MonteCarloEM:
    """The current parameters, and one Markov chain of X and L that runs through every E-step."""

    def __init__(self, form: StandardForm, start: np.ndarray, rng: np.random.Generator) -> None:
        self.form, self.rng = form, rng
        self._cohort = Cohort(form.outcome, form.covariates.T.copy(), form.doses)
        last = len(form.coefficients)
        theta = form.theta(start[last])
        beta = start[:last] - form.intercept * math.log1p(theta)
        self._outcome = np.append(beta, math.log(theta))  # the paper's beta and delta
        self._strata = start[last + 1 :].reshape(-1, 2).copy()
        self._informative = Reconstruction(form).informative
        self._count = self._by_stratum(np.ones(form.doses.rows.size))
        # At a variance of 0, L is its mean in every draw and the usual M-step can move neither.
        self._moves = (self._strata[:, 1] > 0) & (self._count[: len(self._strata)] > 0)
        parameters = midpoint_parameters(self._cohort)
        parameters.mu[:], parameters.sigma2[:] = self._mu_and_sigma2()
        self._latent, self._true = draw_latent_and_true(form.doses, parameters, rng)

    @property
    def point(self) -> np.ndarray:
        """The current parameters as a point."""
        theta = math.exp(self._outcome[-1])
        beta = self._outcome[:-1] + self.form.intercept * math.log1p(theta)
        return np.concatenate([beta, [self.form.excess(theta)], self._strata.ravel()])

    def _mu_and_sigma2(self) -> tuple[np.ndarray, np.ndarray]:
        if not self._strata.size:
            return np.zeros(self._count.size), np.ones(self._count.size)
        return self._strata[:, 0].copy(), np.maximum(self._strata[:, 1], _LEAST_VARIANCE)

    def _by_stratum(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.form.doses.stratum, values * self._informative)

    @interruptible
    def expect(
        self, draws: int, *, scores: bool = False, report: Callable[[float], None] | None = None
    ) -> Sums:
        """Run the E-step and return means over draws. `scores` adds what `louis` needs."""
        people = self.form.outcome.size
        strata, size = self._count.size, self._outcome.size + 2
        sums = Sums(
            outcome=np.zeros((7, people)),
            accepted=np.zeros(strata),
            score=np.zeros((strata * scores, size)),
            score_products=np.zeros((strata * scores, size, size)),
        )
        baseline = baseline_odds(self._cohort.covariates, self._outcome[:-1])
        theta, (mu, sigma2) = math.exp(self._outcome[-1]), self._mu_and_sigma2()
        chain, at_once = (self._true, self._latent, self._cohort), 1 + _DOSES_A_CALL // people
        for done in range(0, draws, at_once):
            sweeps = min(at_once, draws - done)
            add_sweeps(sums, sweeps, *chain, baseline, theta, mu, sigma2, self.rng)
            if report:
                report(done + sweeps)
        return Sums(*(total / draws for total in sums))

    def latent_moments(self, means: Sums) -> tuple[np.ndarray, np.ndarray]:
        """Return each stratum's expected sum of L - mu, and of its square.

        Given W alone, L is normal. By Stein's lemma the outcomes change its moments through the
        mean derivatives of their likelihood by X, which have far less noise than draws of L.
        """
        doses, (mu, sigma2) = self.form.doses, self._mu_and_sigma2()
        mu, sigma2, terms = mu[doses.stratum], sigma2[doses.stratum], means.outcome[:, doses.rows]
        reliability = sigma2 / (sigma2 + doses.share_low * doses.log_gsd**2)
        centre, variance = reliability * (doses.log_dose - mu), (1 - reliability) * sigma2
        first = variance * terms[1]
        second = variance + variance**2 * (terms[4] + terms[5] + terms[6])
        square = centre**2 + 2 * centre * first + second
        return self._by_stratum(centre + first), self._by_stratum(square)

    def _outcome_derivatives(self, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        size = self._outcome.size
        gradient, hessian = np.empty(size), np.empty((size, size))
        sum_over_people(self.form.covariates, terms, gradient, hessian)
        return gradient, hessian

    def update(self, means: Sums) -> float:
        """Run the M-step, and return the change that stopping rule (9) looks at.

        One step of scoring (A.3) has the same fixed point as scoring to convergence, and needs no
        stored draws. Parameters on a log scale are judged by the relative change of their
        exponentials, which does not depend on units and stays meaningful near 0.
        """
        gradient, hessian = self._outcome_derivatives(means.outcome)
        curvatures, vectors = np.linalg.eigh(-hessian)
        informed = curvatures > NO_INFORMATION  # a separated coefficient would never stop
        step = vectors[:, informed] @ (gradient @ vectors[:, informed] / curvatures[informed])
        step /= max(np.abs(step).max(), 1.0)
        strata, moves = self._strata.copy(), self._moves
        if strata.size:
            shift, square = (
                total[moves] / self._count[moves] for total in self.latent_moments(means)
            )
            strata[moves] = np.column_stack([strata[moves, 0] + shift, square - shift**2])
            self._score_pinned_means(strata, means)
        changes = np.abs(strata - self._strata)
        changes[:, 1] /= self._strata[:, 1] + _LAMBDA_1
        self._outcome, self._strata = self._outcome + step, strata
        return float(max(np.abs(step).max(), changes.max(initial=0)))

    def _score_pinned_means(self, strata: np.ndarray, means: Sums) -> None:
        """Where sigma2 is 0, L is mu itself: take a scoring step on the likelihood of W and Y."""
        doses = self.form.doses
        rows = np.flatnonzero(strata[doses.stratum[: doses.n_uncertain], 1] == 0)
        stratum, precision = doses.stratum[rows], 1 / (doses.share_low * doses.log_gsd[rows] ** 2)
        score = precision * (doses.log_dose[rows] - strata[stratum, 0]) + means.outcome[1, rows]
        information = np.bincount(stratum, precision - means.outcome[4, rows])
        np.add.at(strata[:, 0], stratum, score / information[stratum])

    def louis(self, means: Sums) -> Derivatives:
        """Return the observed likelihood's derivatives by (beta, log theta, mu, sigma2).

        This is formula (8) with the square of the mean score, which the paper leaves out. The
        likelihood's value is not estimated.
        """
        size = self._outcome.size
        gradient, hessian = self._outcome_derivatives(means.outcome)
        hessian[-1, -1] += means.outcome[5].sum()
        lost = means.score_products - means.score[:, :, None] * means.score[:, None, :]
        outcomes = Derivatives(math.nan, gradient, hessian + lost[:, :size, :size].sum(axis=0))
        if not self._strata.size:
            return outcomes
        count, sigma2 = self._count, self._mu_and_sigma2()[1]
        first, second = (total / sigma2 for total in self.latent_moments(means))
        complete = np.array([[count, first], [first, (second - count / 2) / sigma2]]) / sigma2
        return outcomes._replace(
            stratum_gradient=np.column_stack([first, (second - count) / (2 * sigma2)]),
            stratum_hessian=lost[:, size:, size:] - complete.T,
            cross=lost[:, size:, :size],
        )

    def by_point(self, derivatives: Derivatives) -> Derivatives:
        """Convert the result of `louis` at a maximum to derivatives by the entries of a point."""
        form, theta = self.form, math.exp(self._outcome[-1])
        jacobian = np.eye(self._outcome.size)
        jacobian[:, -1] = np.append(-form.intercept, 1 / form.excess(theta))
        jacobian[:, -1] *= 1 + form.rescale * theta
        return derivatives._replace(
            gradient=derivatives.gradient @ jacobian,
            hessian=jacobian.T @ derivatives.hessian @ jacobian,
            cross=derivatives.cross @ jacobian if self._strata.size else derivatives.cross,
        )

    def unmeasured_strata(self, derivatives: Derivatives) -> np.ndarray:
        """Mark strata whose information is lost in Monte Carlo error, as when sigma2 is near 0."""
        if not self._strata.size:
            return np.zeros(0, bool)
        # Outcomes add little to what the reconstructed doses say about a stratum.
        scale = np.sqrt(Reconstruction(self.form).variances(self._strata)[self._moves])
        relative = -derivatives.stratum_hessian[self._moves] * scale[:, :, None] * scale[:, None, :]
        unmeasured = ~self._moves
        unmeasured[self._moves] = np.linalg.eigvalsh(relative)[:, 0] < 0.1
        return unmeasured
