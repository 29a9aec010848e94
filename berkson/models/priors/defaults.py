"""Complete a user's priors with defaults that suit the data, and turn them into arrays."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from berkson.data.errors import ModelError
from berkson.models.arrays import JEFFREYS, LOG_NORMAL, NORMAL, TRUNCATED_NORMAL, ThetaDensity
from berkson.models.exposures.base import Measured
from berkson.models.families.base import Family
from berkson.models.predictor import Predictor
from berkson.models.priors.distributions import (
    POSITIVE_PRIORS,
    VAGUE_SD,
    Jeffreys,
    LogNormal,
    Normal,
    Prior,
    PriorSlot,
    TruncatedNormal,
    vague_coefficient_sds,
)
from berkson.models.responses.base import Response

_JEFFREYS_EXCESS_RISK_AT_MEAN_DOSE = 100
_EXPONENT_AT_HIGH_DOSE = 3
_RESERVED = ("theta", "beta", "classical_share", "rho", "mu", "sigma2", "shared_error")


def complete_priors(
    stated: Mapping[str, Prior],
    predictor: Predictor,
    outcome: Family,
    measured: Measured,
    error_slots: Mapping[str, PriorSlot],
) -> dict[str, Prior]:
    """Return a prior for each parameter of the response, the covariates and the errors."""
    before = _response_slots(predictor, outcome, measured)
    naive_design = np.column_stack([predictor.covariates, measured.reported])
    after = {**outcome.prior_slots(naive_design), **error_slots}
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
        priors["theta"] = Jeffreys(
            _JEFFREYS_EXCESS_RISK_AT_MEAN_DOSE / mean_unit_excess(predictor, measured)
        )
    return priors


def mean_unit_excess(predictor: Predictor, measured: Measured) -> float:
    """Return the rows' mean excess at a theta of 1: the mean dose, for a linear response."""
    return float(predictor.response.unit_excess(_reached(predictor, measured)).mean())


def _reached(predictor: Predictor, measured: Measured) -> np.ndarray:
    """Return the exposures that set the parameters' scales: none beyond the highest at risk."""
    if predictor.highest is None or predictor.additive:
        return measured.reported
    return np.minimum(measured.reported, predictor.highest.max())


def exposure_spread(measured: Measured) -> float:
    """Return a typical difference between two rows' exposures."""
    return float(measured.reported.std() or abs(measured.reported[0]) or 1.0)


def theta2_size(predictor: Predictor, outcome: Family, measured: Measured) -> float:
    """Return the theta2 that bends the response markedly at high doses."""
    dose = np.abs(_reached(predictor, measured))
    high = float(np.quantile(dose[dose > 0], 0.95))
    power = predictor.response.theta2_power
    return 1 / high if power == 1 else outcome.scale / high**power


def modifier_sizes(predictor: Predictor, outcome: Family, measured: Measured) -> np.ndarray:
    """Return each modifier's coefficient that changes the effect markedly over one SD."""
    size = outcome.scale / exposure_spread(measured) if predictor.response.log_linear else 1.0
    return size / predictor.modifiers.std(axis=0)


def _response_slots(
    predictor: Predictor, outcome: Family, measured: Measured
) -> dict[str, PriorSlot]:
    """Exponents get weakly informative priors, as the data say nothing of them when theta is 0."""
    response = predictor.response
    if predictor.additive:
        size = outcome.scale / exposure_spread(measured) * _remoteness(predictor, measured)[0]
        vague = Normal(0, VAGUE_SD * size)
        slots = {response.effect: PriorSlot((Normal, *POSITIVE_PRIORS), vague)}
    else:
        signed = () if predictor.highest is None else (Normal,)
        slots = {"theta": PriorSlot((*POSITIVE_PRIORS, Jeffreys, *signed), Jeffreys())}
    if response.theta2_power:
        width = _EXPONENT_AT_HIGH_DOSE if response.theta2_power == 1 else VAGUE_SD
        sd = width * theta2_size(predictor, outcome, measured)
        if predictor.additive and response.theta2_power == 2:  # a parabola may turn anywhere
            sd = width * outcome.scale / exposure_spread(measured) ** 2
        slots["theta2"] = (
            PriorSlot(POSITIVE_PRIORS, TruncatedNormal(0, sd))
            if predictor.theta2_floor == 0
            else PriorSlot((Normal, *POSITIVE_PRIORS), Normal(0, sd))
        )
    if predictor.modifier_terms:
        slots["modifier"] = PriorSlot((Normal,), None)
        width = VAGUE_SD if response.log_linear else 1.0
        sizes = modifier_sizes(predictor, outcome, measured)
        for name, size in zip(predictor.modifier_rows, sizes, strict=True):
            slots[name] = PriorSlot((Normal,), Normal(0, width * size))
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
    elif predictor.response.log_linear and predictor.modifier_terms:
        partners = predictor.modifiers
    else:
        return 1.0, 1.0
    columns = np.column_stack([partners, measured.reported])
    spread = np.where(np.ptp(columns, axis=0) > 0, columns.std(axis=0), np.inf)
    gaps = np.maximum(columns.min(axis=0), -columns.max(axis=0)) / spread  # from 0, in SDs
    return max(1.0, float(gaps[:-1].max())), max(1.0, float(gaps[-1]))


def theta_density(prior: Any, response: Response, measured: Measured) -> ThetaDensity:
    """Return a completed prior for theta as arrays."""
    none = np.empty(0)
    if isinstance(prior, TruncatedNormal | Normal):
        kind = NORMAL if isinstance(prior, Normal) else TRUNCATED_NORMAL
        return ThetaDensity(kind, prior.mu, prior.sd, math.inf, none, none)
    if isinstance(prior, LogNormal):
        return ThetaDensity(LOG_NORMAL, *prior._log_scale_moments, math.inf, none, none)
    dose, by_dose = measured.theta_nodes()
    nodes = response.unit_excess(dose)
    weights = by_dose * (nodes / dose)
    weights *= by_dose.sum() / weights.sum()
    return ThetaDensity(JEFFREYS, 0.0, 1.0, prior.upper, nodes, weights)
