"""Complete a user's priors with defaults that suit the data, and turn them into arrays."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from berkson.data.errors import ModelError
from berkson.models.arrays import (
    JEFFREYS,
    LOG_NORMAL,
    NORMAL,
    TRUNCATED_NORMAL,
    PriorArrays,
    ThetaDensity,
)
from berkson.models.exposures.base import Measured, PriorSlot
from berkson.models.families.base import Family
from berkson.models.predictor import Predictor
from berkson.models.priors.distributions import (
    SD_PRIORS,
    VAGUE_SD,
    InverseGamma,
    Jeffreys,
    LogNormal,
    Normal,
    Prior,
    TruncatedNormal,
)

_JEFFREYS_EXCESS_RISK_AT_MEAN_DOSE = 100
_EXPONENT_AT_HIGH_DOSE = 3
_RESERVED = ("theta", "beta", "classical_share", "rho", "mu", "sigma2", "shared_error")


def complete_priors(
    stated: Mapping[str, Prior],
    predictor: Predictor,
    outcome: Family,
    measured: Measured,
    further: Mapping[str, PriorSlot],
) -> dict[str, Prior]:
    """Return a prior for each parameter of the response, the covariates and the errors."""
    before = _response_slots(predictor, outcome, measured)
    after = {**_residual_slot(predictor, outcome, measured), **measured.prior_slots(), **further}
    for name in predictor.coefficients:
        if name.split("[")[0] in (*_RESERVED, *before, *after):
            raise ModelError(f"The covariate {name!r} has a parameter's name. Rename the column.")
    slots = {**before, **_coefficient_slots(predictor, outcome, measured), **after}
    for name, prior in stated.items():
        if name not in slots:
            raise ModelError(
                f"There is no parameter {name!r} to put a prior on. Choose from: "
                f"{', '.join(slots)}. A classical share or a correlation is uniform on the range "
                "given with the exposure."
            )
        if not isinstance(prior, slots[name].kinds):
            kinds = " or ".join(f"bk.priors.{kind.__name__}" for kind in slots[name].kinds)
            raise ModelError(f"The prior for {name!r} must be {kinds}, not {prior!r}.")

    priors: dict[str, Prior] = {}
    for name, slot in slots.items():
        if slot.default is not None:
            group = "beta" if name in predictor.coefficients else name.split("[")[0]
            priors[name] = stated.get(name, stated.get(group, slot.default))
    if priors.get("theta") == Jeffreys():
        priors["theta"] = Jeffreys(_JEFFREYS_EXCESS_RISK_AT_MEAN_DOSE / measured.reported.mean())
    return priors


def exposure_spread(measured: Measured) -> float:
    """Return a typical difference between two rows' exposures."""
    return float(measured.reported.std() or abs(measured.reported[0]) or 1.0)


def theta2_size(predictor: Predictor, outcome: Family, measured: Measured) -> float:
    """Return the theta2 that bends the response markedly at high doses."""
    dose = np.abs(measured.reported)
    high, power = float(np.quantile(dose[dose > 0], 0.95)), predictor.response.theta2_power
    return 1 / high if power == 1 else outcome.scale / high**power


def modifier_sizes(predictor: Predictor, outcome: Family, measured: Measured) -> np.ndarray:
    """Return each modifier's coefficient that changes the effect markedly over one SD."""
    linear = predictor.response.effect == "slope"
    size = outcome.scale / exposure_spread(measured) if linear else 1.0
    return size / predictor.modifiers.std(axis=0)


def _response_slots(
    predictor: Predictor, outcome: Family, measured: Measured
) -> dict[str, PriorSlot]:
    """Exponents get weakly informative priors, as the data say nothing of them when theta is 0."""
    response, positive = predictor.response, (TruncatedNormal, LogNormal)
    if predictor.additive:
        size = outcome.scale / exposure_spread(measured) * _remoteness(predictor, measured)[0]
        vague = Normal(0, VAGUE_SD * size)
        slots = {response.effect: PriorSlot((Normal, *positive), vague)}
    else:
        signed = () if predictor.highest is None else (Normal,)
        slots = {"theta": PriorSlot((*positive, Jeffreys, *signed), Jeffreys())}
    if response.theta2_power:
        width = _EXPONENT_AT_HIGH_DOSE if response.theta2_power == 1 else VAGUE_SD
        sd = width * theta2_size(predictor, outcome, measured)
        if predictor.additive and response.theta2_power == 2:  # a parabola may turn anywhere
            sd = width * outcome.scale / exposure_spread(measured) ** 2
        slots["theta2"] = (
            PriorSlot(positive, TruncatedNormal(0, sd))
            if predictor.theta2_floor == 0
            else PriorSlot((Normal, *positive), Normal(0, sd))
        )
    if predictor.modifier_terms:
        slots["modifier"] = PriorSlot((Normal,), None)
        width = VAGUE_SD if response.effect == "slope" else 1.0
        sizes = modifier_sizes(predictor, outcome, measured)
        for term, size in zip(predictor.modifier_terms, sizes, strict=True):
            slots[f"modifier[{term}]"] = PriorSlot((Normal,), Normal(0, width * size))
    return slots


def _coefficient_slots(
    predictor: Predictor, outcome: Family, measured: Measured
) -> dict[str, PriorSlot]:
    slots = {"beta": PriorSlot((Normal,), None)}
    if predictor.coefficients:
        columns = predictor.covariates
        if predictor.additive:
            columns = np.column_stack([columns, measured.reported])
        size = math.sqrt(np.mean(outcome.values**2)) if outcome.additive else 1.0
        size *= _remoteness(predictor, measured)[1]
        for name, sd in zip(predictor.coefficients, vague_coefficient_sds(columns), strict=False):
            slots[name] = PriorSlot((Normal,), Normal(0, size * sd))
    return slots


def _remoteness(predictor: Predictor, measured: Measured) -> tuple[float, float]:
    """Return the factors that widen the priors of the effect, and of the coefficients.

    The exposure may be multiplied by a modifier or by itself. If one factor of that product is far
    from zero, the other factor's own coefficient has to be large to make up for it.
    """
    if predictor.additive and predictor.response.theta2_power == 2:
        partners = measured.reported[:, None]
    elif predictor.response.effect == "slope" and predictor.modifier_terms:
        partners = predictor.modifiers
    else:
        return 1.0, 1.0
    columns = np.column_stack([partners, measured.reported])
    spread = np.where(np.ptp(columns, axis=0) > 0, columns.std(axis=0), np.inf)
    gaps = np.maximum(columns.min(axis=0), -columns.max(axis=0)) / spread  # from 0, in SDs
    return max(1.0, float(gaps[:-1].max())), max(1.0, float(gaps[-1]))


def _residual_slot(
    predictor: Predictor, outcome: Family, measured: Measured
) -> dict[str, PriorSlot]:
    """Give a Gaussian outcome's variance the weight of one observation at its naive estimate."""
    if not outcome.additive:
        return {}
    columns = np.column_stack([predictor.covariates, measured.reported])
    columns /= np.maximum(np.abs(columns).max(axis=0), 1e-300)
    residuals = outcome.values - columns @ np.linalg.lstsq(columns, outcome.values)[0]
    guess = max(np.mean(residuals**2), 1e-12 * outcome.scale**2)
    return {"residual_sd": PriorSlot(SD_PRIORS, InverseGamma(0.5, guess / 2))}


def vague_coefficient_sds(covariates: np.ndarray) -> np.ndarray:
    """Return the paper's SD, widened where a covariate's scale would make it informative.

    A covariate with a small range needs a large coefficient, and one far from zero, such as year
    of birth, a large intercept.
    """
    low, high = covariates.min(axis=0), covariates.max(axis=0)
    varies = high > low
    spread = np.where(varies, high - low, 1.0)
    ranges_from_zero = np.where(varies, np.maximum(low, -high) / spread, 0.0)
    return VAGUE_SD * np.maximum(1.0, np.where(varies, 1 / spread, ranges_from_zero.max()))


def normal_arrays(priors: Mapping[str, Any], names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return the means and SDs of some normal priors."""
    return np.array([priors[n].mu for n in names]), np.array([priors[n].sd for n in names])


def prior_arrays(
    priors: Mapping[str, Any], measured: Measured, coefficients: tuple[str, ...]
) -> PriorArrays:
    """Return the completed priors of the paper's model as arrays."""
    # Without classical error these two are never read.
    mu, sigma2 = priors.get("mu", Normal(0, 1)), priors.get("sigma2", InverseGamma(1, 1))
    return PriorArrays(
        theta_density(priors["theta"], measured),
        *normal_arrays(priors, coefficients),
        mu_mean=mu.mu,
        mu_sd=mu.sd,
        sigma2_shape=sigma2.shape,
        sigma2_scale=sigma2.scale,
    )


def theta_density(prior: Any, measured: Measured) -> ThetaDensity:
    """Return a completed prior for theta as arrays."""
    none = np.empty(0)
    if isinstance(prior, TruncatedNormal | Normal):
        kind = NORMAL if isinstance(prior, Normal) else TRUNCATED_NORMAL
        return ThetaDensity(kind, prior.mu, prior.sd, math.inf, none, none)
    if isinstance(prior, LogNormal):
        return ThetaDensity(LOG_NORMAL, *log_scale_moments(prior), math.inf, none, none)
    return ThetaDensity(JEFFREYS, 0.0, 1.0, prior.upper, *measured.theta_nodes())


def log_scale_moments(prior: LogNormal) -> tuple[float, float]:
    """Return the mean and SD of the logarithm."""
    variance = math.log1p((prior.sd / prior.mean) ** 2)
    return math.log(prior.mean) - variance / 2, math.sqrt(variance)
