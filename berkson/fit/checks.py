"""What model checks need from a posterior: replicated outcomes, and the log prior."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from berkson.custom_steps.kernels.densities import theta_log_prior
from berkson.custom_steps.kernels.people import integrate_own_errors
from berkson.data.errors import ModelError
from berkson.fit.interrupts import interruptible
from berkson.fit.people import conditionals
from berkson.models.model import Model

_REPLICATES = 1000
# Finer toward the top, where a dose response shows.
_DOSE_QUANTILES = (0.25, 0.5, 0.7, 0.85, 0.95)
_UNEXPOSED = "unexposed"


def dose_groups(model: Model) -> tuple[np.ndarray, list[str]]:
    """Return each person's group of reconstructed dose, and the groups' names."""
    dose = model._reported_dose
    cuts = np.unique([float(f"{cut:.2g}") for cut in np.quantile(dose[dose > 0], _DOSE_QUANTILES)])
    names = [f"{low:g} to {high:g}" for low, high in zip([0, *cuts], cuts, strict=False)]
    return np.searchsorted([0, *cuts], dose), [_UNEXPOSED, *names, f"over {cuts[-1]:g}"]


def _stratum_groups(model: Model) -> tuple[np.ndarray, list[str]]:
    doses, group = model._cohort.doses, np.zeros(model._cohort.outcome.size, int)
    group[doses.rows] = doses.stratum + 1
    return group, [_UNEXPOSED, *model._strata]


def observed_cases(model: Model, by: str) -> tuple[np.ndarray, pd.DataFrame]:
    """Return each person's row in a table of people and cases by group, and that table."""
    if by not in ("dose", "stratum"):
        raise ModelError(f"by must be 'dose' or 'stratum', not {by!r}.")
    group, names = dose_groups(model) if by == "dose" else _stratum_groups(model)
    used, group = np.unique(group, return_inverse=True)
    counts = {
        "people": np.bincount(group),
        "observed": np.bincount(group, model._cohort.outcome).astype(int),
    }
    return group, pd.DataFrame(counts, pd.Index([names[k] for k in used], name=by))


@interruptible
def predictive_check(model: Model, posterior: xr.Dataset, by: str, seed: int) -> pd.DataFrame:
    """Compare each group's cases with those of cohorts replicated from the posterior."""
    group, table = observed_cases(model, by)
    rng, everyone = np.random.default_rng(seed), np.ones(group.size)
    stride = max(1, posterior["theta"].size // _REPLICATES)
    replicates = []
    for _, *given in conditionals(model, posterior.isel(draw=slice(None, None, stride))):
        risk = integrate_own_errors(everyone, *given)[0]
        replicates.append(np.bincount(group, rng.random(risk.size) < risk))
    counts, observed = np.array(replicates), table["observed"].to_numpy()
    lower, upper = np.quantile(counts, [0.025, 0.975], axis=0, method="inverted_cdf").astype(int)
    p_value = np.mean((counts > observed) + 0.5 * (counts == observed), axis=0)
    return table.assign(expected=counts.mean(axis=0), lower=lower, upper=upper, p_value=p_value)


def log_prior(model: Model, posterior: xr.Dataset) -> xr.Dataset:
    """Return each draw's log prior density, up to a constant, for the priors that are not flat."""
    priors, theta = model._prior_arrays, posterior["theta"]
    values = [theta_log_prior(priors.theta, value) for value in theta.to_numpy().ravel()]
    densities: dict[str, Any] = {
        "theta": theta.copy(data=np.reshape(values, theta.shape)),
        "beta": -0.5 * ((posterior["beta"] - priors.beta_mean) / priors.beta_sd) ** 2,
    }
    if "mu" in posterior:
        sigma2 = posterior["sigma2"]
        densities["mu"] = -0.5 * ((posterior["mu"] - priors.mu_mean) / priors.mu_sd) ** 2
        densities["sigma2"] = (
            -(priors.sigma2_shape + 1) * np.log(sigma2) - priors.sigma2_scale / sigma2
        )
    return xr.Dataset(densities)
