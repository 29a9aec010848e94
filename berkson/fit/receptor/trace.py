"""A receptor model's draws in the data's units, and what they say of each day."""

from collections.abc import Sized
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats
from scipy.special import logsumexp

from berkson._version import __version__
from berkson.fit.mcmc.diagnostics import summarise
from berkson.models.receptor.arrays import DIMENSIONS, in_data_units
from berkson.models.receptor.model import ReceptorModel
from berkson.samplers.receptor.contributions import (
    daily_log_likelihood,
    draw_contributions,
)
from berkson.samplers.receptor.state import State, named_views, view_state

_DRAWS_FOR_DAYS, _FEWEST_DRAWS_FOR_LOO = 1000, 100
_DIMENSIONS = {
    "effect": ("source",),
    "effect_per_sd": ("source",),
    "contribution_sd": ("source",),
    **DIMENSIONS,
    "correlation": ("source_pair",),
}


def posterior_group(model: ReceptorModel, draws: State) -> xr.Dataset:
    """Return the identified parameters, with named dimensions."""
    found = in_data_units(named_views(draws, model._days), model._scales)
    covariance = np.linalg.inv(draws.precision)
    sd = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    found["contribution_sd"] = sd * found["mass"]
    if "effect" in found:
        found["effect_per_sd"] = found["effect"] * found["contribution_sd"]
    first, second = np.triu_indices(len(model._sources), 1)
    if first.size:
        found["correlation"] = covariance[..., first, second] / (sd[..., first] * sd[..., second])
    labels: dict[str, Sized] = {
        "chain": np.arange(sd.shape[0]),
        "draw": np.arange(sd.shape[1]),
        "source": list(model._sources),
        "species": list(model._species),
        "coefficient": list(model._coefficients),
        "source_pair": [", ".join(pair) for pair in combinations(model._sources, 2)],
    }
    return xr.Dataset(
        {
            name: (("chain", "draw", *dimensions), np.ascontiguousarray(found[name]))
            for name, dimensions in _DIMENSIONS.items()
            if name in found
        },
        {name: values for name, values in labels.items() if len(values)},
        {"inference_library": "berkson", "inference_library_version": __version__},
    )


def summary_table(model: ReceptorModel, posterior: xr.Dataset) -> pd.DataFrame:
    """Summarise every parameter but the preassigned zeros."""
    source, species = np.nonzero(model._free)
    entries = posterior["profile"].isel(source=("entry", source), species=("entry", species))
    labels = [f"{model._sources[k]}, {model._species[j]}" for k, j in np.argwhere(model._free)]
    return summarise(posterior.assign(profile=entries.assign_coords(entry=labels)))


def daily_groups(model: ReceptorModel, draws: State, seed: int) -> dict[str, xr.Dataset]:
    """Summarise each day's contributions and leave-one-out density, from evenly spaced draws."""
    days, values = model._days, draws.values.reshape(-1, draws.values.shape[-1])
    values = values[np.linspace(0, len(values) - 1, min(len(values), _DRAWS_FOR_DAYS)).astype(int)]
    mass = in_data_units(named_views(view_state(values, days), days), model._scales)["mass"]
    contributions = np.empty((len(values), len(model._sources), days.outcome.size))
    log_likelihood, rng = np.empty((days.outcome.size, len(values))), np.random.default_rng(seed)
    for i, row in enumerate(values):
        state = view_state(row, days)
        draw_contributions(days, state, contributions[i], rng)
        log_likelihood[:, i] = daily_log_likelihood(days, state)
    contributions *= mass[..., None]
    columns = {"estimate": contributions.mean(axis=0), "sd": contributions.std(axis=0)}
    quantiles = np.quantile(contributions, [0.5, 0.025, 0.975], axis=0, overwrite_input=True)
    columns |= dict(zip(("median", "lower", "upper"), quantiles, strict=True))
    groups = {
        "contributions": xr.Dataset(
            {name: (("day", "source"), column.T) for name, column in columns.items()},
            {"day": model._day_labels, "source": list(model._sources)},
        )
    }
    if len(values) >= _FEWEST_DRAWS_FOR_LOO:
        groups["leave_one_out"] = _leave_one_out(model, log_likelihood)
    return groups


def _leave_one_out(model: ReceptorModel, log_likelihood: np.ndarray) -> xr.Dataset:
    """Apply Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry 2017)."""
    elpd, pareto_k = log_likelihood[:, 0].copy(), np.zeros(len(log_likelihood))
    informative = np.ptp(log_likelihood, axis=1) > 1e-9  # a day may have no data at all
    log_weights, pareto_k[informative] = array_stats.psislw(log_likelihood[informative])
    elpd[informative] = logsumexp(log_weights + log_likelihood[informative], axis=1)
    scales = model._scales
    elpd -= np.log(scales.species_sd) @ model._days.measured + np.log(scales.outcome_sd)
    return xr.Dataset(
        {"elpd": ("day", elpd), "pareto_k": ("day", pareto_k)}, {"day": model._day_labels}
    )
