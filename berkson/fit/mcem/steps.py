"""The steps of Monte Carlo EM (Li et al., section 4.2)."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from berkson.engine.kernels.known_dose import sum_over_people
from berkson.engine.kernels.outcome import baseline_odds
from berkson.engine.marginal import MarginalLikelihood
from berkson.fit.mcem.sums import Sums, add_sweeps
from berkson.models.arrays import Cohort, Doses
from berkson.models.exposures.reconstructed.latent import DoseLatent
from berkson.numerics.information import Information
from berkson.numerics.interrupts import interruptible
from berkson.numerics.target import Evaluation
from berkson.samplers.li.parameters import draw_latent_and_true, midpoint_parameters

_NO_INFORMATION = 1e-6  # separation leaves a direction near 1e-10
_LAMBDA_1 = 0.001  # of stopping rule (9)
_LEAST_VARIANCE = 1e-10  # the draw of L divides by sigma2
# Compiled code cannot be interrupted, so each call draws about this many doses.
_DOSES_A_CALL = 5_000_000


class MonteCarloEM:
    """The current parameters, and one Markov chain of X and L that runs through every E-step.

    It works on log theta, coefficients of orthogonal covariates, and each stratum's mu and sigma2.
    Rows and strata are in standard order, so a seed's results do not depend on theirs.
    """

    def __init__(
        self, likelihood: MarginalLikelihood, start: np.ndarray, rng: np.random.Generator
    ) -> None:
        regression, latent = likelihood.regression.in_standard_order(likelihood.latent)
        assert isinstance(latent, DoseLatent)
        space, size = likelihood.space, likelihood.space.common
        self.rng, self._space, self._first_stage = rng, space, latent
        exposed = slice(np.count_nonzero(latent.exposed))
        stratum, original = pd.factorize(latent.group[exposed])
        rho = latent.rho[original]
        self._doses = Doses(
            rows=np.arange(stratum.size),
            log_dose=latent.log_dose[exposed],
            log_gsd=latent.log_gsd[exposed],
            stratum=stratum,
            n_uncertain=int(np.count_nonzero(latent.log_gsd)),
            share_low=latent.share,
            share_high=latent.share,
            rho_low=rho,
            rho_high=rho,
        )
        self._basis = space.basis[1:, 1:]
        covariates = regression.predictor.covariates @ self._basis
        self._cohort = Cohort(regression.outcome.values, covariates, self._doses)
        self._informative = latent.informative[exposed]
        self._count = self._by_stratum(np.ones(stratum.size))
        self._modelled = np.argsort(original)[latent.modelled]  # the Space's strata, among these

        natural = space.natural(start)
        beta = np.linalg.solve(self._basis, natural[1:size])
        self._outcome = np.append(math.log(natural[0]), beta)
        self._strata = np.ones((rho.size if latent.blocks else 0, 2))
        self._strata[self._modelled] = space.by_stratum(natural).reshape(-1, 2)
        # At a variance of 0, L is its mean in every draw and the usual M-step can move neither.
        self._moves = (self._strata[:, 1] > 0) & (self._count[: len(self._strata)] > 0)
        parameters = midpoint_parameters(self._cohort)
        parameters.mu[:], parameters.sigma2[:] = self._mu_and_sigma2()
        self._latent, self._true = draw_latent_and_true(self._doses, parameters, rng)

    @property
    def point(self) -> np.ndarray:
        """The current parameters as a point of the likelihood's Space."""
        outcome = [math.exp(self._outcome[0]), *self._basis @ self._outcome[1:]]
        natural = np.append(outcome, self._strata[self._modelled].T)
        return self._space.point(self._space.split(natural))

    def _mu_and_sigma2(self) -> tuple[np.ndarray, np.ndarray]:
        if not self._strata.size:
            return np.zeros(self._count.size), np.ones(self._count.size)
        return self._strata[:, 0].copy(), np.maximum(self._strata[:, 1], _LEAST_VARIANCE)

    def _by_stratum(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._doses.stratum, values * self._informative)

    @interruptible
    def expect(
        self, draws: int, *, scores: bool = False, report: Callable[[float], None] | None = None
    ) -> Sums:
        """Run the E-step and return means over draws. `scores` adds what `louis` needs."""
        people = self._cohort.outcome.size
        strata, size = self._count.size, self._outcome.size + 2
        sums = Sums(
            outcome=np.zeros((7, people)),
            accepted=np.zeros(strata),
            score=np.zeros((strata * scores, size)),
            score_products=np.zeros((strata * scores, size, size)),
        )
        baseline = baseline_odds(self._cohort.covariates, self._outcome[1:])
        theta, (mu, sigma2) = math.exp(self._outcome[0]), self._mu_and_sigma2()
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
        doses, (mu, sigma2) = self._doses, self._mu_and_sigma2()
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
        sum_over_people(self._cohort.covariates.T.copy(), terms, gradient, hessian)
        return gradient, hessian

    def update(self, means: Sums) -> float:
        """Run the M-step, and return the change that stopping rule (9) looks at.

        One step of scoring (A.3) has the same fixed point as scoring to convergence, and needs no
        stored draws. Parameters on a log scale are judged by the relative change of their
        exponentials, which does not depend on units and stays meaningful near 0.
        """
        gradient, hessian = self._outcome_derivatives(means.outcome)
        curvatures, vectors = np.linalg.eigh(-hessian)
        informed = curvatures > _NO_INFORMATION  # a separated coefficient would never stop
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
        doses = self._doses
        rows = np.flatnonzero(strata[doses.stratum[: doses.n_uncertain], 1] == 0)
        stratum, precision = doses.stratum[rows], 1 / (doses.share_low * doses.log_gsd[rows] ** 2)
        score = precision * (doses.log_dose[rows] - strata[stratum, 0]) + means.outcome[1, rows]
        information = np.bincount(stratum, precision - means.outcome[4, rows])
        np.add.at(strata[:, 0], stratum, score / information[stratum])

    def louis(self, means: Sums) -> Evaluation:
        """Return the observed likelihood's derivatives by the coordinates of `point`.

        This is formula (8) with the square of the mean score, which the paper leaves out. The
        likelihood's value is not estimated.
        """
        space, size, point = self._space, self._outcome.size, self.point
        gradient, hessian = self._outcome_derivatives(means.outcome)
        hessian[0, 0] += means.outcome[5].sum()
        lost = means.score_products - means.score[:, :, None] * means.score[:, None, :]
        hessian += lost[:, :size, :size].sum(axis=0)
        # As at a maximum, the change of scale's second derivatives are left out.
        jacobian = space.jacobian(point)
        jacobian[0] /= math.exp(self._outcome[0])
        jacobian[1:] = np.linalg.solve(self._basis, jacobian[1:])
        gradient, common = gradient @ jacobian, -jacobian.T @ hessian @ jacobian
        if not self._strata.size:
            return Evaluation(math.nan, gradient, Information(common))

        count, sigma2 = self._count, self._mu_and_sigma2()[1]
        first, second = (total / sigma2 for total in self.latent_moments(means))
        complete = np.array([[count, first], [first, (second - count / 2) / sigma2]]) / sigma2
        sizes, lost = space.by_stratum(space.sizes), lost[self._modelled]
        slopes = np.column_stack([first, (second - count) / (2 * sigma2)])[self._modelled] * sizes
        local = complete.T[self._modelled] - lost[:, size:, size:]
        information = Information(
            common,
            -lost[:, size:, :size] @ jacobian * sizes[:, :, None],
            local * sizes[:, :, None] * sizes[:, None, :],
        )
        return Evaluation(math.nan, np.append(gradient, slopes.T), information)

    def unmeasured(self, information: Information) -> np.ndarray:
        """Mark the entries of strata whose information is lost in Monte Carlo error.

        That happens when sigma2 is near 0.
        """
        space, marked = self._space, np.zeros(self.point.size, bool)
        if self._strata.size:
            # Outcomes add little to what the reconstructed doses say about a stratum.
            sd = self._first_stage.standard_errors(space.values(self.point))
            scale = sd.reshape(2, -1).T / space.by_stratum(space.sizes)
            relative = information.local * scale[:, :, None] * scale[:, None, :]
            measured = self._moves[self._modelled] & (np.linalg.eigvalsh(relative)[:, 0] >= 0.1)
            space.by_stratum(marked)[~measured] = True
        return marked
