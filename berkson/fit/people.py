"""Person-level results, computed from the stored draws when they are asked for."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from berkson.custom_steps.kernels.outcome import baseline_odds
from berkson.custom_steps.kernels.parameters import view_parameters
from berkson.custom_steps.kernels.people import draw_doses, integrate_own_errors
from berkson.fit.interrupts import interruptible
from berkson.fit.mcmc.trace import flat_draws
from berkson.models.dimensions import person_labels
from berkson.models.dose_given_data import log_dose_given_reconstruction
from berkson.models.model import Model


@interruptible
def true_dose_moments(model: Model, posterior: xr.Dataset) -> pd.DataFrame:
    """Return each person's posterior mean and SD of true dose."""
    doses, people = model._cohort.doses, model._cohort.outcome.size
    mean, square = np.zeros(people), np.zeros(people)
    for arguments in conditionals(model, posterior):
        _, first, second = integrate_own_errors(*arguments)
        mean += first / posterior["theta"].size
        square += second / posterior["theta"].size
    uncertain = doses.rows[: doses.n_uncertain]
    table = {"mean": model._reported_dose.copy(), "sd": np.zeros(people)}
    table["mean"][uncertain] = mean[uncertain]
    table["sd"][uncertain] = np.sqrt(np.maximum(square - mean**2, 0)[uncertain])
    return pd.DataFrame(table, model._data.index)


def true_dose_draws(model: Model, posterior: xr.Dataset, seed: int) -> xr.DataArray:
    """Return one draw of everyone's true dose for each draw of the parameters."""
    rng = np.random.default_rng(seed)  # the chains use its spawned streams, never this one
    rows = (draw_doses(*arguments, rng) for arguments in conditionals(model, posterior))
    return _by_draw_and_person(rows, model, posterior)


def log_likelihood(model: Model, posterior: xr.Dataset) -> xr.DataArray:
    """Return the log probability of each outcome, with the person's own error integrated out."""
    rows = (
        np.log(integrate_own_errors(*arguments)[0]) for arguments in conditionals(model, posterior)
    )
    return _by_draw_and_person(rows, model, posterior)


def conditionals(model: Model, posterior: xr.Dataset) -> Iterator[tuple[Any, ...]]:
    """For each draw, yield outcomes, baseline odds, theta, and the mean and SD of true log dose."""
    cohort = model._cohort
    doses, stratum = cohort.doses, cohort.doses.stratum
    values = flat_draws(posterior, cohort)
    for row in values.reshape(-1, values.shape[-1]):
        p = view_parameters(row, cohort)
        centre, loading, own_sd = log_dose_given_reconstruction(
            doses.log_dose,
            doses.log_gsd,
            p.classical_share[0],
            p.rho[stratum],
            p.mu[stratum],
            p.sigma2[stratum],
        )
        mean, sd = np.full(cohort.outcome.size, -np.inf), np.zeros(cohort.outcome.size)
        mean[doses.rows], sd[doses.rows] = centre + loading * p.shared_error[stratum], own_sd
        yield cohort.outcome, baseline_odds(cohort.covariates, p.beta), p.theta[0], mean, sd


@interruptible
def _by_draw_and_person(
    rows: Iterator[np.ndarray], model: Model, posterior: xr.Dataset
) -> xr.DataArray:
    coords = {
        "chain": posterior["chain"].to_numpy(),
        "draw": posterior["draw"].to_numpy(),
        "person": person_labels(model._data.index),
    }
    shape = tuple(len(labels) for labels in coords.values())
    values = np.fromiter(rows, np.dtype((float, shape[2:])), shape[0] * shape[1])
    return xr.DataArray(values.reshape(shape), coords, tuple(coords))
