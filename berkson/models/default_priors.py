"""Complete a user's priors with defaults that suit the data, and turn them into arrays."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from berkson.data.errors import ModelError
from berkson.models.arrays import (
    JEFFREYS,
    LOG_NORMAL,
    TRUNCATED_NORMAL,
    Cohort,
    Doses,
    PriorArrays,
    ThetaDensity,
)
from berkson.models.priors import (
    InverseGamma,
    Jeffreys,
    LogNormal,
    Normal,
    Prior,
    ThetaPrior,
    TruncatedNormal,
)

_VAGUE_SD = math.sqrt(1000)
_JEFFREYS_EXCESS_RISK_AT_MEAN_DOSE = 100


def complete_priors(
    stated: Mapping[str, Prior], cohort: Cohort, coefficients: tuple[str, ...], mean_dose: float
) -> dict[str, Prior]:
    """Return a prior for theta, each coefficient, and, with classical error, mu and sigma2."""
    allowed: dict[str, tuple[type, ...]] = {
        "theta": (TruncatedNormal, LogNormal, Jeffreys),
        **dict.fromkeys(("beta", *coefficients, "mu"), (Normal,)),
        "sigma2": (InverseGamma,),
    }
    for name, prior in stated.items():
        if name not in allowed:
            raise ModelError(
                f"There is no parameter {name!r} to put a prior on. Choose from: "
                f"{', '.join(allowed)}. The classical share and the correlations are uniform on "
                "the ranges given to ReconstructedDose."
            )
        if not isinstance(prior, allowed[name]):
            kinds = " or ".join(f"bk.priors.{kind.__name__}" for kind in allowed[name])
            raise ModelError(f"The prior for {name!r} must be {kinds}, not {prior!r}.")

    priors: dict[str, Prior] = {"theta": stated.get("theta", Jeffreys())}
    if priors["theta"] == Jeffreys():
        priors["theta"] = Jeffreys(_JEFFREYS_EXCESS_RISK_AT_MEAN_DOSE / mean_dose)
    for name, sd in zip(coefficients, _vague_coefficient_sds(cohort.covariates), strict=True):
        priors[name] = stated.get(name, stated.get("beta", Normal(0, sd)))
    if cohort.doses.mixed:
        for name, default in default_stratum_priors(cohort.doses).items():
            priors[name] = stated.get(name, default)
    return priors


def default_stratum_priors(doses: Doses) -> dict[str, Prior]:
    """Return the paper's priors for mu and sigma2."""
    # Centred on the data, not on zero, so that the unit of dose cannot matter.
    return {"mu": Normal(doses.log_dose.mean(), _VAGUE_SD), "sigma2": InverseGamma(0.05, 1 / 3)}


def _vague_coefficient_sds(covariates: np.ndarray) -> np.ndarray:
    """Return the paper's SD, widened where a covariate's scale would make it informative.

    A covariate with a small range needs a large coefficient, and one far from zero, such as year
    of birth, a large intercept.
    """
    low, high = covariates.min(axis=0), covariates.max(axis=0)
    varies = high > low
    spread = np.where(varies, high - low, 1.0)
    ranges_from_zero = np.where(varies, np.maximum(low, -high) / spread, 0.0)
    return _VAGUE_SD * np.maximum(1.0, np.where(varies, 1 / spread, ranges_from_zero.max()))


def prior_arrays(
    priors: Mapping[str, Any], doses: Doses, coefficients: tuple[str, ...]
) -> PriorArrays:
    """Return completed priors as arrays."""
    # Without classical error these two are never read.
    mu, sigma2 = priors.get("mu", Normal(0, 1)), priors.get("sigma2", InverseGamma(1, 1))
    return PriorArrays(
        theta=theta_density(priors["theta"], doses),
        beta_mean=np.array([priors[name].mu for name in coefficients]),
        beta_sd=np.array([priors[name].sd for name in coefficients]),
        mu_mean=mu.mu,
        mu_sd=mu.sd,
        sigma2_shape=sigma2.shape,
        sigma2_scale=sigma2.scale,
    )


def theta_density(prior: ThetaPrior, doses: Doses) -> ThetaDensity:
    """Return a completed prior for theta as arrays."""
    none = np.empty(0)
    if isinstance(prior, TruncatedNormal):
        return ThetaDensity(TRUNCATED_NORMAL, prior.mu, prior.sd, math.inf, none, none)
    if isinstance(prior, LogNormal):
        variance = math.log1p((prior.sd / prior.mean) ** 2)
        location = math.log(prior.mean) - variance / 2
        return ThetaDensity(LOG_NORMAL, location, math.sqrt(variance), math.inf, none, none)
    assert prior.upper is not None
    return ThetaDensity(JEFFREYS, 0.0, 1.0, prior.upper, *_jeffreys_rule(doses))


def _jeffreys_rule(doses: Doses) -> tuple[np.ndarray, np.ndarray]:
    """Return a quadrature rule for E[D² / (1 + θD)] / E[D], with D the log-normal true dose.

    One factor D is absorbed by shifting the normal. The trapezoid rule replaces the paper's
    Gauss-Hermite rule because its error, below 1e-9, does not grow with the spread of dose.
    """
    variance = doses.log_dose.var() + np.mean(doses.log_gsd**2)
    sd = math.sqrt(variance)
    z = np.arange(-7, 7 + sd, 0.7 / max(1.0, sd))
    weights = np.exp(-(z**2) / 2)
    return np.exp(doses.log_dose.mean() + variance + sd * z), weights / weights.sum()
