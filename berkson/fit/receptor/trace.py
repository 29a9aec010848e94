"""A receptor model's draws in the data's units, and what they say of each day."""

from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats
from scipy.special import logsumexp

from berkson.fit.mcmc.diagnostics import summarise
from berkson.fit.mcmc.trace import draws_group
from berkson.models.receptor.arrays import DIMENSIONS, in_data_units
from berkson.models.receptor.problem import ReceptorProblem
from berkson.samplers.receptor.contributions import daily_log_likelihood, draw_contributions
from berkson.samplers.receptor.state import State, named_views, view_state

_DRAWS_FOR_DAYS, _FEWEST_DRAWS_FOR_LOO = 1000, 100
_DIMENSIONS = {
    "effect": ("source",),
    "effect_per_sd": ("source",),
    "contribution_sd": ("source",),
    **DIMENSIONS,
    "correlation": ("source_pair",),
}


def posterior_group(problem: ReceptorProblem, draws: State) -> xr.Dataset:
    """Return the identified parameters, with named dimensions."""
    found = in_data_units(named_views(draws, problem.days), problem.scales)
    covariance = np.linalg.inv(draws.precision)
    sd = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    found["contribution_sd"] = sd * found["mass"]
    if "effect" in found:
        found["effect_per_sd"] = found["effect"] * found["contribution_sd"]
    first, second = np.triu_indices(len(problem.sources), 1)
    if first.size:
        found["correlation"] = covariance[..., first, second] / (sd[..., first] * sd[..., second])
    labels = {
        "source": problem.sources,
        "species": problem.species,
        "coefficient": problem.coefficients,
        "source_pair": tuple(", ".join(pair) for pair in combinations(problem.sources, 2)),
    }
    dimensions = {name: {axis: labels[axis] for axis in axes} for name, axes in _DIMENSIONS.items()}
    return draws_group({name: found[name] for name in dimensions if name in found}, dimensions)


def summary_table(problem: ReceptorProblem, posterior: xr.Dataset) -> pd.DataFrame:
    """Summarise every parameter but the preassigned zeros."""
    source, species = np.nonzero(problem.free)
    entries = posterior["profile"].isel(source=("entry", source), species=("entry", species))
    labels = [f"{problem.sources[k]}, {problem.species[j]}" for k, j in np.argwhere(problem.free)]
    return summarise(posterior.assign(profile=entries.assign_coords(entry=labels)))


def daily_groups(problem: ReceptorProblem, draws: State, seed: int) -> dict[str, xr.Dataset]:
    """Summarise each day's contributions and leave-one-out density, from evenly spaced draws."""
    days, values = problem.days, draws.values.reshape(-1, draws.values.shape[-1])
    values = values[np.linspace(0, len(values) - 1, min(len(values), _DRAWS_FOR_DAYS)).astype(int)]
    mass = in_data_units(named_views(view_state(values, days), days), problem.scales)["mass"]
    contributions = np.empty((len(values), len(problem.sources), days.outcome.size))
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
            {"day": problem.day_labels, "source": list(problem.sources)},
        )
    }
    if len(values) >= _FEWEST_DRAWS_FOR_LOO:
        groups["leave_one_out"] = _leave_one_out(problem, log_likelihood)
    return groups


def _leave_one_out(problem: ReceptorProblem, log_likelihood: np.ndarray) -> xr.Dataset:
    """Apply Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry 2017)."""
    elpd, pareto_k = log_likelihood[:, 0].copy(), np.zeros(len(log_likelihood))
    informative = np.ptp(log_likelihood, axis=1) > 1e-9  # a day may have no data at all
    log_weights, pareto_k[informative] = array_stats.psislw(log_likelihood[informative])
    elpd[informative] = logsumexp(log_weights + log_likelihood[informative], axis=1)
    scales = problem.scales
    elpd -= np.log(scales.species_sd) @ problem.days.measured + np.log(scales.outcome_sd)
    return xr.Dataset(
        {"elpd": ("day", elpd), "pareto_k": ("day", pareto_k)}, {"day": problem.day_labels}
    )
