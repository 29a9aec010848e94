"""Standardise the data, and set the priors on that scale, so that no result depends on units."""

from collections.abc import Mapping

import numpy as np

from berkson.data.errors import ModelError
from berkson.models.priors.distributions import InverseGamma, Normal, Prior, TruncatedNormal
from berkson.models.receptor.arrays import (
    GAUSSIAN,
    NO_OUTCOME,
    POISSON,
    Days,
    ReceptorPriors,
    Scales,
)
from berkson.models.receptor.health import Health

_DEFAULTS: dict[str, Prior] = {
    "profile": TruncatedNormal(0, 1),
    "sigma2": InverseGamma(0.5, 0.005),  # as from one day with an error of a tenth of the SD
    "mu": Normal(0, 10),
    "effect": Normal(0, 2.5),
    "beta": Normal(0, 10),
}
_OF_THE_OUTCOME = ("effect", "beta")


def standardise(
    values: np.ndarray, free: np.ndarray, health: Health, family: int
) -> tuple[Days, Scales]:
    """Return the data on the working scale, and the way back."""
    mean, sd = np.nanmean(values, axis=1), np.nanstd(values, axis=1)
    measured = np.isfinite(values).astype(float)
    patterns, pattern = np.unique(measured.T, axis=0, return_inverse=True)
    level, spread = (health.outcome.mean(), health.outcome.std()) if family == GAUSSIAN else (0, 1)
    transform = np.eye(len(health.coefficients))
    for i, covariate in list(enumerate(health.covariates.T))[1:]:
        transform[i, [0, i]] = np.array([-covariate.mean(), 1]) / covariate.std()
    days = Days(
        np.nan_to_num((values - mean[:, None]) / sd[:, None]),
        measured,
        np.ascontiguousarray(patterns),
        pattern.astype(np.int64),
        (health.outcome - level) / spread,
        np.ascontiguousarray(transform @ health.covariates.T),
        family,
        np.ascontiguousarray(np.vstack([free.T, np.full(len(free), family != NO_OUTCOME)])),
    )
    return days, Scales(mean, sd, float(level), float(spread), transform)


def complete_priors(stated: Mapping[str, Prior] | None, family: int) -> dict[str, Prior]:
    """Check the user's priors, and fill in the rest."""
    if not isinstance(stated, Mapping | None):
        raise ModelError("priors must be a dict, such as {'effect': bk.priors.Normal(0, 1)}.")
    priors = {
        name: prior
        for name, prior in _DEFAULTS.items()
        if family != NO_OUTCOME or name not in _OF_THE_OUTCOME
    }
    for name, prior in (stated or {}).items():
        if name not in priors:
            raise ModelError(f"There is no prior {name!r}. Choose from: {', '.join(priors)}.")
        if not isinstance(prior, kind := type(priors[name])):
            raise ModelError(
                f"The prior of {name} must be a bk.priors.{kind.__name__}, not {prior!r}."
            )
        priors[name] = prior
    return priors


def prior_arrays(priors: Mapping[str, Prior], days: Days) -> ReceptorPriors:
    """Return the priors as the kernels take them."""
    fields = {name: vars(prior) for name, prior in {**_DEFAULTS, **priors}.items()}
    columns, sources = days.free.shape
    loadings = [fields["profile"]] * (columns - 1) + [fields["effect"]]
    coefficient_mean = np.full(len(days.covariates), fields["beta"]["mu"])
    if days.family == POISSON:
        coefficient_mean[0] += np.log(days.outcome.mean())
    return ReceptorPriors(
        np.array([prior["mu"] for prior in loadings]),
        np.array([prior["sd"] ** -2 for prior in loadings]),
        coefficient_mean,
        np.full(len(days.covariates), fields["beta"]["sd"] ** -2),
        fields["mu"]["mu"],
        fields["mu"]["sd"] ** -2,
        fields["sigma2"]["shape"],
        fields["sigma2"]["scale"],
        sources + 1.0,  # makes every correlation uniform
    )
