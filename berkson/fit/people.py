"""Person-level results, computed from the stored draws when they are asked for."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from berkson.custom_steps.kernels.outcome import baseline_odds
from berkson.custom_steps.kernels.people import draw_doses, integrate_own_errors
from berkson.fit.exposure_nodes import each_draw
from berkson.fit.interrupts import interruptible
from berkson.fit.pointwise import pointwise_log_likelihood
from berkson.fit.realizations.likelihood import realizations_of
from berkson.fit.true_exposures import true_exposures
from berkson.models.dimensions import person_labels
from berkson.models.model import Model


def true_dose_moments(model: Model, trace: xr.DataTree, seed: int) -> pd.DataFrame:
    """Return each person's posterior mean and SD of true dose."""
    posterior, measured = trace["posterior"].to_dataset(), model._measured
    if model._is_papers:
        return _papers_moments(model, posterior)
    pairs: Iterable[tuple[float, np.ndarray]]
    if measured.exact:
        pairs = [(1.0, measured.reported)]
    elif measured.has_realizations:
        weights = trace["realizations"]["weight"].to_numpy()
        pairs = zip(weights, realizations_of(model).values, strict=True)
    else:
        pairs = ((1.0, exposure) for exposure in true_exposures(model, trace, seed)[1])
    total, mean, squares = 0.0, np.zeros(len(model._data)), np.zeros(len(model._data))
    for weight, exposure in pairs:
        if weight:  # Welford's updates, which leave an exact value its SD of 0
            total, change = total + weight, exposure - mean
            mean += weight / total * change
            squares += weight * change * (exposure - mean)
    return pd.DataFrame({"mean": mean, "sd": np.sqrt(squares / total)}, model._data.index)


@interruptible
def _papers_moments(model: Model, posterior: xr.Dataset) -> pd.DataFrame:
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


def true_dose_draws(model: Model, trace: xr.DataTree, seed: int) -> xr.DataArray:
    """Return one draw of everyone's true dose for each draw of the parameters."""
    posterior, rows = true_exposures(model, trace, seed, every_draw=True)
    return _by_draw_and_person(rows, model, posterior)


def papers_doses(
    model: Model, posterior: xr.Dataset, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield exact draws of the true doses in the paper's model."""
    return (draw_doses(*arguments, rng) for arguments in conditionals(model, posterior))


def log_likelihood(model: Model, trace: xr.DataTree) -> xr.DataArray:
    """Return the log probability of each outcome, with the person's own error integrated out."""
    posterior = trace["posterior"].to_dataset()
    if not model._is_papers:
        grid = trace.children.get("exposure_grid")
        draws = posterior if grid is None else posterior.assign(grid.to_dataset())
        return _by_draw_and_person(pointwise_log_likelihood(model, draws), model, posterior)
    rows = (
        np.log(integrate_own_errors(*arguments)[0]) for arguments in conditionals(model, posterior)
    )
    return _by_draw_and_person(rows, model, posterior)


def conditionals(model: Model, posterior: xr.Dataset) -> Iterator[tuple[Any, ...]]:
    """For each draw, yield outcomes, baseline odds, theta, and the mean and SD of true log dose."""
    cohort = model._cohort
    for draw in each_draw(posterior):
        mean, sd, _ = model._doses.own_errors(draw)
        baseline = baseline_odds(cohort.covariates, np.ascontiguousarray(draw["beta"]))
        yield cohort.outcome, baseline, float(draw["theta"]), mean, sd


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
