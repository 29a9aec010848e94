"""The E-step of Monte Carlo EM: sweeps of the paper's block sampler, summed as they are drawn.

The block sampler alone accepts so rarely in a large stratum that 20,000 draws leave 2% of noise
in theta. So each sweep also moves own errors one person at a time, and shared errors on their own.

Derivatives are those of the complete-data log-likelihood (Li et al., appendices A.3 and A.4), by
(beta, log theta, mu, sigma2). The people whose dose is uncertain must be the cohort's first rows.
"""

import math
from typing import NamedTuple

import numpy as np

from berkson.engine.kernels.outcome import odds_of_disease, outcome_probability, true_doses
from berkson.models.arrays import Cohort
from berkson.numerics.compile import kernel
from berkson.numerics.vector_math import exp, log
from berkson.samplers.li.densities import accept
from berkson.samplers.li.dose_steps import (
    berkson_sums,
    draw_latent_doses,
    draw_shared_errors,
    update_true_doses,
)


class Sums(NamedTuple):
    """Totals over sweeps. Their size does not depend on the number of sweeps."""

    # By person: the rows of `sum_over_people` as scoring has them; the curvature in log theta
    # that scoring leaves out; and the squared score for log theta.
    outcome: np.ndarray
    accepted: np.ndarray  # by stratum
    score: np.ndarray  # by stratum, for Louis's formula; no rows if that is not wanted
    score_products: np.ndarray


@kernel
def add_sweeps(
    sums: Sums,
    sweeps: int,
    true: np.ndarray,
    latent: np.ndarray,
    cohort: Cohort,
    baseline: np.ndarray,
    theta: float,
    mu: np.ndarray,
    sigma2: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Update X and L in place `sweeps` times, adding each draw's terms to `sums`."""
    doses, outcome, terms = cohort.doses, cohort.outcome, sums.outcome
    share, rho = doses.share_low, doses.rho_low
    risk, attributed = np.empty(outcome.size), np.empty(outcome.size)
    for _ in range(sweeps):
        accepted = update_true_doses(true, latent, cohort, baseline, theta, share, rho, rng)
        for s in range(rho.size):
            sums.accepted[s] += accepted[s]
        _move_errors_separately(true, latent, cohort, baseline, theta, rng)
        if share > 0:
            draw_latent_doses(latent, true, doses, share, rho, mu, sigma2, rng)

        dose = true_doses(cohort, true)
        for i in range(outcome.size):
            odds = odds_of_disease(baseline[i], theta, dose[i])
            risk[i], attributed[i] = odds / (1 + odds), theta * dose[i] / (1 + theta * dose[i])
        # One row at a time, so that the loops vectorise.
        for i in range(outcome.size):
            terms[0, i] += outcome[i] - risk[i]
        for i in range(outcome.size):
            terms[1, i] += (outcome[i] - risk[i]) * attributed[i]
        for i in range(outcome.size):
            terms[2, i] -= risk[i] * (1 - risk[i])
        for i in range(outcome.size):
            terms[3, i] -= risk[i] * (1 - risk[i]) * attributed[i]
        for i in range(outcome.size):
            terms[4, i] -= risk[i] * (1 - risk[i]) * attributed[i] ** 2
        for i in range(outcome.size):
            terms[5, i] += (outcome[i] - risk[i]) * attributed[i] * (1 - attributed[i])
        for i in range(outcome.size):
            terms[6, i] += ((outcome[i] - risk[i]) * attributed[i]) ** 2
        if sums.score.size:
            _add_scores(sums, cohort, risk, attributed, latent, mu, sigma2)


@kernel
def _probabilities(
    true: np.ndarray, outcome: np.ndarray, baseline: np.ndarray, theta: float
) -> np.ndarray:
    """Return the probability of each person's outcome, given their true log dose."""
    values = np.empty(true.size)
    for i in range(true.size):
        odds = odds_of_disease(baseline[i], theta, exp(true[i]))
        values[i] = outcome_probability(outcome[i], odds)
    return values


@kernel
def _move_errors_separately(
    true: np.ndarray,
    latent: np.ndarray,
    cohort: Cohort,
    baseline: np.ndarray,
    theta: float,
    rng: np.random.Generator,
) -> None:
    """Update each own error given the shared one, then each shared error given the own ones.

    Both proposals preserve the prior, so the outcomes alone decide on them.
    """
    doses, outcome = cohort.doses, cohort.outcome
    share, rho, stratum, log_gsd = doses.share_low, doses.rho_low, doses.stratum, doses.log_gsd
    u, shared, own_sd = np.zeros(rho.size), np.empty(rho.size), np.empty(rho.size)
    draw_shared_errors(u, berkson_sums(true, latent, doses), share, rho, rng)
    shift = np.empty(rho.size)
    for s in range(rho.size):
        # Steps of every length suit strata of every size.
        loading, step = math.sqrt((1 - share) * rho[s]), rng.random()
        shared[s], own_sd[s] = loading * u[s], math.sqrt((1 - share) * (1 - rho[s]))
        shift[s] = loading * ((math.sqrt(1 - step**2) - 1) * u[s] + step * rng.standard_normal())

    proposal = np.empty(true.size)
    for i in range(true.size):
        error = shared[stratum[i]] + own_sd[stratum[i]] * rng.standard_normal()
        proposal[i] = latent[i] + log_gsd[i] * error
    old = _probabilities(true, outcome, baseline, theta)
    new = _probabilities(proposal, outcome, baseline, theta)
    for i in range(true.size):
        if rng.random() * old[i] < new[i]:
            true[i], old[i] = proposal[i], new[i]
        proposal[i] = true[i] + log_gsd[i] * shift[stratum[i]]
    if not rho.any():
        return

    gain, log_ratio = _probabilities(proposal, outcome, baseline, theta), np.zeros(rho.size)
    for i in range(true.size):
        gain[i] = log(gain[i] / old[i])
    for i in range(true.size):
        log_ratio[stratum[i]] += gain[i]
    moves = [accept(value, rng) for value in log_ratio]
    for i in range(true.size):
        if moves[stratum[i]]:
            true[i] = proposal[i]


@kernel
def _add_scores(
    sums: Sums,
    cohort: Cohort,
    risk: np.ndarray,
    attributed: np.ndarray,
    latent: np.ndarray,
    mu: np.ndarray,
    sigma2: np.ndarray,
) -> None:
    """Add the random part of each stratum's score, and its outer product.

    Strata are independent, so products across strata would add only Monte Carlo error.
    """
    outcome, covariates, stratum = cohort.outcome, cohort.covariates, cohort.doses.stratum
    score, size = np.zeros(sums.score.shape), 1 + covariates.shape[1]
    for i in range(latent.size):
        s, residual = stratum[i], outcome[i] - risk[i]
        pull = (latent[i] - mu[s]) / sigma2[s]
        score[s, 0] += residual * attributed[i]
        for j in range(1, size):
            score[s, j] += residual * covariates[i, j - 1]
        score[s, size] += pull
        score[s, size + 1] += (pull * pull - 1 / sigma2[s]) / 2
    for s in range(len(score)):
        for j in range(size + 2):
            sums.score[s, j] += score[s, j]
            for k in range(size + 2):
                sums.score_products[s, j, k] += score[s, j] * score[s, k]
