"""The paper's updates of the parameters (Li et al., appendix A.2).

`outcome`, `baseline` and `dose` are (person,), and `beta` and `scales` are (coefficient,). The
other arrays are as in `dose_steps`.
"""

import math

import numpy as np

from berkson.engine.kernels.outcome import baseline_odds, outcome_log_likelihood
from berkson.models.arrays import Cohort, Doses, PriorArrays, ThetaDensity
from berkson.numerics.compile import kernel
from berkson.numerics.vector_math import copy_to
from berkson.samplers.li import densities

_BEST_WALK_ACCEPTANCE = 0.44


@kernel
def update_theta_from_prior(
    theta: float,
    outcome: np.ndarray,
    baseline: np.ndarray,
    dose: np.ndarray,
    prior: ThetaDensity,
    rng: np.random.Generator,
) -> tuple[float, bool]:
    """Scheme θ.1: propose from the prior. Returns theta and whether it moved."""
    proposal = densities.draw_theta(prior, rng)
    log_ratio = outcome_log_likelihood(outcome, baseline, proposal, dose)
    log_ratio -= outcome_log_likelihood(outcome, baseline, theta, dose)
    return (proposal, True) if densities.accept(log_ratio, rng) else (theta, False)


@kernel
def update_theta_by_walk(
    theta: float,
    outcome: np.ndarray,
    baseline: np.ndarray,
    dose: np.ndarray,
    prior: ThetaDensity,
    scale: float,
    rng: np.random.Generator,
) -> tuple[float, bool]:
    """Scheme θ.2: a normal walk truncated at 0. Returns theta and whether it moved."""
    proposal = densities.draw_positive_normal(theta, scale, rng)
    log_ratio = 0.0
    for value, sign in ((proposal, 1.0), (theta, -1.0)):
        log_ratio += sign * (
            outcome_log_likelihood(outcome, baseline, value, dose)
            + densities.theta_log_prior(prior, value)
            - math.log(math.erfc(-value / (scale * math.sqrt(2))))
        )
    return (proposal, True) if densities.accept(log_ratio, rng) else (theta, False)


@kernel
def adapt_walk_scale(scale: float, accepted: bool, iteration: int) -> float:
    """Tune the scale of θ.2, which the paper does not state, during warm-up."""
    return scale * math.exp((accepted - _BEST_WALK_ACCEPTANCE) / (1 + iteration) ** 0.6)


def beta_walk_scales(covariates: np.ndarray) -> np.ndarray:
    """Return the paper's proposal SD of 0.1, in units of each covariate's largest value."""
    return 0.1 / np.abs(covariates).max(axis=0)


@kernel
def update_beta(
    beta: np.ndarray,
    cohort: Cohort,
    baseline: np.ndarray,
    theta: float,
    dose: np.ndarray,
    priors: PriorArrays,
    scales: np.ndarray,
    rng: np.random.Generator,
) -> bool:
    """Move all coefficients by one random walk, in place. `baseline` goes stale if they move."""
    proposal = np.empty(beta.size)
    for j in range(beta.size):
        proposal[j] = beta[j] + scales[j] * rng.standard_normal()
    proposed_baseline = baseline_odds(cohort.covariates, proposal)
    accepted = densities.accept(
        outcome_log_likelihood(cohort.outcome, proposed_baseline, theta, dose)
        - outcome_log_likelihood(cohort.outcome, baseline, theta, dose)
        + densities.beta_log_prior(proposal, priors.beta_mean, priors.beta_sd)
        - densities.beta_log_prior(beta, priors.beta_mean, priors.beta_sd),
        rng,
    )
    if accepted:
        copy_to(proposal, beta)
    return accepted


@kernel
def _latent_sums(latent: np.ndarray, doses: Doses, centre: np.ndarray) -> np.ndarray:
    """Return each stratum's count, sum and sum of squares of L - centre. Exact doses are L."""
    sums = np.zeros((centre.size, 3))
    for i in range(doses.stratum.size):
        s = doses.stratum[i]
        deviation = (latent[i] if i < latent.size else doses.log_dose[i]) - centre[s]
        sums[s, 0] += 1
        sums[s, 1] += deviation
        sums[s, 2] += deviation * deviation
    return sums


@kernel
def draw_stratum_means(
    mu: np.ndarray,
    sigma2: np.ndarray,
    latent: np.ndarray,
    doses: Doses,
    priors: PriorArrays,
    rng: np.random.Generator,
) -> None:
    """Draw every mu from its normal full conditional, in place."""
    sums = _latent_sums(latent, doses, np.zeros(mu.size))
    for s in range(mu.size):
        variance = 1 / (sums[s, 0] / sigma2[s] + 1 / priors.mu_sd**2)
        mean = variance * (sums[s, 1] / sigma2[s] + priors.mu_mean / priors.mu_sd**2)
        mu[s] = mean + math.sqrt(variance) * rng.standard_normal()


@kernel
def draw_stratum_variances(
    sigma2: np.ndarray,
    mu: np.ndarray,
    latent: np.ndarray,
    doses: Doses,
    priors: PriorArrays,
    rng: np.random.Generator,
) -> None:
    """Draw every sigma2 from its inverse gamma full conditional, in place."""
    sums = _latent_sums(latent, doses, mu)
    for s in range(mu.size):
        shape = priors.sigma2_shape + sums[s, 0] / 2
        sigma2[s] = (priors.sigma2_scale + sums[s, 2] / 2) / rng.standard_gamma(shape)


@kernel
def _berkson_log_density(sums: np.ndarray, share: float, rho: float) -> float:
    """Return one stratum's log density of X given L (A.1), up to a constant."""
    count, total, squares = sums[0], sums[1], sums[2]
    eigenvalue = 1 + (count - 1) * rho
    return -0.5 * (
        count * math.log(1 - share)
        + (count - 1) * math.log(1 - rho)
        + math.log(eigenvalue)
        + (squares - rho * total**2 / eigenvalue) / ((1 - share) * (1 - rho))
    )


@kernel
def update_classical_share(
    share: float,
    rho: np.ndarray,
    latent: np.ndarray,
    sums: np.ndarray,
    doses: Doses,
    rng: np.random.Generator,
) -> tuple[float, bool]:
    """Propose the classical share from its uniform prior. Returns it and whether it moved."""
    squares = 0.0
    for i in range(latent.size):
        squares += ((doses.log_dose[i] - latent[i]) / doses.log_gsd[i]) ** 2
    proposal = doses.share_low + (doses.share_high - doses.share_low) * rng.random()
    log_ratio = 0.0
    for value, sign in ((proposal, 1.0), (share, -1.0)):
        log_ratio -= sign * 0.5 * (latent.size * math.log(value) + squares / value)
        for s in range(rho.size):
            log_ratio += sign * _berkson_log_density(sums[s], value, rho[s])
    return (proposal, True) if densities.accept(log_ratio, rng) else (share, False)


@kernel
def update_correlations(
    rho: np.ndarray, share: float, sums: np.ndarray, doses: Doses, rng: np.random.Generator
) -> float:
    """Propose each uncertain rho from its uniform prior, in place. Returns the share accepted."""
    proposed = accepted = 0
    for s in range(rho.size):
        low, high = doses.rho_low[s], doses.rho_high[s]
        if high > low:
            proposal = low + (high - low) * rng.random()
            proposed += 1
            log_ratio = _berkson_log_density(sums[s], share, proposal)
            if densities.accept(log_ratio - _berkson_log_density(sums[s], share, rho[s]), rng):
                rho[s] = proposal
                accepted += 1
    return accepted / max(proposed, 1)
