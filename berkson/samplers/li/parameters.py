"""A chain's parameters as one flat vector, which is quick to record, and their starting values."""

from typing import NamedTuple

import numpy as np

from berkson.models.arrays import Cohort, Doses, PriorArrays

_STRATUM_FIELDS = 4


class ParameterVector(NamedTuple):
    """Views of `values`. Its last axis runs over parameters; any others over chains and draws."""

    values: np.ndarray
    theta: np.ndarray  # length 1
    classical_share: np.ndarray  # length 1
    beta: np.ndarray
    rho: np.ndarray
    mu: np.ndarray
    sigma2: np.ndarray
    shared_error: np.ndarray


def view_parameters(values: np.ndarray, cohort: Cohort) -> ParameterVector:
    """Name the parts of a flat vector, or of an array of them."""
    strata = cohort.doses.rho_low.size
    sizes = [1, 1, cohort.covariates.shape[1], *[strata] * (_STRATUM_FIELDS - 1)]
    return ParameterVector(values, *np.split(values, np.cumsum(sizes), axis=-1))


def midpoint_parameters(cohort: Cohort) -> ParameterVector:
    """Return parameters whose fixed and unused entries are right, and the others harmless."""
    doses = cohort.doses
    size = 2 + cohort.covariates.shape[1] + _STRATUM_FIELDS * doses.rho_low.size
    parameters = view_parameters(np.zeros(size), cohort)
    parameters.classical_share[:] = (doses.share_low + doses.share_high) / 2
    parameters.rho[:] = (doses.rho_low + doses.rho_high) / 2
    parameters.sigma2[:] = 1.0
    return parameters


def intercept_direction(covariates: np.ndarray) -> np.ndarray:
    """Return the change in beta that comes closest to adding 1 to everyone's log odds."""
    constant = np.flatnonzero(np.all(covariates == 1, axis=0))
    if constant.size:
        return np.eye(covariates.shape[1])[constant[0]]
    return np.linalg.lstsq(covariates, np.ones(len(covariates)))[0]


def expected_doses(cohort: Cohort) -> np.ndarray:
    """Return everyone's mean dose if all error were Berkson: a rough guide to true dose."""
    doses = cohort.doses
    dose = np.zeros(cohort.outcome.size)
    dose[doses.rows] = np.exp(doses.log_dose + doses.log_gsd**2 / 2)
    return dose


def stratum_moments(doses: Doses) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return each stratum's size, mean and variance of log dose, and mean error variance."""
    count = np.bincount(doses.stratum).astype(float)
    mean = np.bincount(doses.stratum, doses.log_dose) / count
    variance = np.bincount(doses.stratum, (doses.log_dose - mean[doses.stratum]) ** 2) / count
    return count, mean, variance, np.bincount(doses.stratum, doses.log_gsd**2) / count


def dispersed_parameters(
    cohort: Cohort, priors: PriorArrays, rng: np.random.Generator, log_rate: float | None = None
) -> ParameterVector:
    """Draw plausible parameters that differ widely between chains, as R-hat requires.

    `log_rate` is the overall one of a Poisson outcome.
    """
    doses = cohort.doses
    start = midpoint_parameters(cohort)
    dose = expected_doses(cohort)
    excess_at_mean_dose = np.exp(rng.uniform(-2, 2))
    start.theta[:] = min(
        excess_at_mean_dose / dose.mean(), priors.theta.upper * rng.uniform(0.2, 0.8)
    )

    covariates, risk = cohort.covariates, cohort.outcome.mean()
    spread = np.ptp(covariates, axis=0)
    jitter = rng.uniform(-1, 1, spread.size) / np.sqrt(spread.size)
    start.beta[:] = jitter / np.where(spread > 0, spread, np.inf)
    log_odds = covariates @ start.beta + np.log1p(start.theta * dose)
    shortfall = (np.log(risk / (1 - risk)) if log_rate is None else log_rate) - log_odds.mean()
    start.beta[:] += shortfall * intercept_direction(covariates)

    start.classical_share[:] = rng.uniform(doses.share_low, doses.share_high)
    start.rho[:] = rng.uniform(doses.rho_low, doses.rho_high)
    start.shared_error[:] = rng.standard_normal(start.rho.size)
    if doses.mixed:
        count, mean, variance, error_variance = stratum_moments(doses)
        latent_variance = np.maximum(variance - start.classical_share * error_variance, 0.1)
        start.mu[:] = mean + rng.uniform(-2, 2, count.size) * np.sqrt(latent_variance / count)
        start.sigma2[:] = latent_variance * np.exp(rng.uniform(-2, 2, count.size) / np.sqrt(count))
    return start


def draw_latent_and_true(
    doses: Doses, parameters: ParameterVector, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw L and X given the reconstructed doses and the parameters, ignoring outcomes."""
    uncertain = slice(doses.n_uncertain)
    stratum, log_gsd = doses.stratum[uncertain], doses.log_gsd[uncertain]
    share, mu, sigma2 = parameters.classical_share, parameters.mu, parameters.sigma2[stratum]
    shrinkage = share * log_gsd**2 / (sigma2 + share * log_gsd**2)
    log_dose = doses.log_dose[uncertain]
    latent = rng.normal(
        log_dose + shrinkage * (mu[stratum] - log_dose), np.sqrt(shrinkage * sigma2)
    )
    rho = parameters.rho[stratum]
    error = rng.normal(np.sqrt(rho) * parameters.shared_error[stratum], np.sqrt(1 - rho))
    return latent, latent + log_gsd * np.sqrt(1 - share) * error
