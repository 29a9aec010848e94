"""Person-level results, computed from the stored draws when they are asked for."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from berkson.engine.kernels.outcome import baseline_odds
from berkson.engine.kernels.own_errors import draw_doses, integrate_own_errors
from berkson.engine.mixture import realizations_of
from berkson.fit.derived.exposure_nodes import each_draw
from berkson.fit.derived.pointwise import pointwise_log_likelihood
from berkson.fit.derived.true_exposures import true_exposures
from berkson.models.dimensions import person_labels
from berkson.models.exposures.reconstructed.cohort import cohort_of, doses_of
from berkson.models.li import is_li_model
from berkson.models.problem import Problem
from berkson.numerics.interrupts import interruptible


def true_dose_moments(problem: Problem, trace: xr.DataTree, seed: int) -> pd.DataFrame:
    """Return each person's posterior mean and SD of true dose."""
    posterior, measured = trace["posterior"].to_dataset(), problem.measured
    if is_li_model(problem):
        return _papers_moments(problem, posterior)
    pairs: Iterable[tuple[float, np.ndarray]]
    if measured.exact:
        pairs = [(1.0, measured.reported)]
    elif measured.has_realizations:
        weights = trace["realizations"]["weight"].to_numpy()
        pairs = zip(weights, realizations_of(problem).values, strict=True)
    else:
        pairs = ((1.0, exposure) for exposure in true_exposures(problem, trace, seed)[1])
    total, mean, squares = 0.0, np.zeros(len(problem.data)), np.zeros(len(problem.data))
    for weight, exposure in pairs:
        if weight:  # Welford's updates, which leave an exact value its SD of 0
            total, change = total + weight, exposure - mean
            mean += weight / total * change
            squares += weight * change * (exposure - mean)
    return pd.DataFrame({"mean": mean, "sd": np.sqrt(squares / total)}, problem.data.index)


@interruptible
def _papers_moments(problem: Problem, posterior: xr.Dataset) -> pd.DataFrame:
    doses, people = cohort_of(problem).doses, cohort_of(problem).outcome.size
    mean, square = np.zeros(people), np.zeros(people)
    for arguments in conditionals(problem, posterior):
        _, first, second = integrate_own_errors(*arguments)
        mean += first / posterior["theta"].size
        square += second / posterior["theta"].size
    uncertain = doses.rows[: doses.n_uncertain]
    table = {"mean": problem.reported.copy(), "sd": np.zeros(people)}
    table["mean"][uncertain] = mean[uncertain]
    table["sd"][uncertain] = np.sqrt(np.maximum(square - mean**2, 0)[uncertain])
    return pd.DataFrame(table, problem.data.index)


def true_dose_draws(problem: Problem, trace: xr.DataTree, seed: int) -> xr.DataArray:
    """Return one draw of everyone's true dose for each draw of the parameters."""
    posterior, rows = true_exposures(problem, trace, seed, every_draw=True)
    return _by_draw_and_person(rows, problem, posterior)


def papers_doses(
    problem: Problem, posterior: xr.Dataset, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield exact draws of the true doses in the paper's model."""
    return (draw_doses(*arguments, rng) for arguments in conditionals(problem, posterior))


def log_likelihood(problem: Problem, trace: xr.DataTree) -> xr.DataArray:
    """Return the log probability of each outcome, with the person's own error integrated out."""
    posterior = trace["posterior"].to_dataset()
    if not is_li_model(problem):
        grid = trace.children.get("exposure_grid")
        draws = posterior if grid is None else posterior.assign(grid.to_dataset())
        return _by_draw_and_person(pointwise_log_likelihood(problem, draws), problem, posterior)
    rows = (
        np.log(integrate_own_errors(*arguments)[0])
        for arguments in conditionals(problem, posterior)
    )
    return _by_draw_and_person(rows, problem, posterior)


def conditionals(problem: Problem, posterior: xr.Dataset) -> Iterator[tuple[Any, ...]]:
    """For each draw, yield outcomes, baseline odds, theta, and the mean and SD of true log dose."""
    cohort = cohort_of(problem)
    for draw in each_draw(posterior):
        mean, sd, _ = doses_of(problem).own_errors(draw)
        baseline = baseline_odds(cohort.covariates, np.ascontiguousarray(draw["beta"]))
        yield cohort.outcome, baseline, float(draw["theta"]), mean, sd


@interruptible
def _by_draw_and_person(
    rows: Iterator[np.ndarray], problem: Problem, posterior: xr.Dataset
) -> xr.DataArray:
    coords = {
        "chain": posterior["chain"].to_numpy(),
        "draw": posterior["draw"].to_numpy(),
        "person": person_labels(problem.data.index),
    }
    shape = tuple(len(labels) for labels in coords.values())
    values = np.fromiter(rows, np.dtype((float, shape[2:])), shape[0] * shape[1])
    return xr.DataArray(values.reshape(shape), coords, tuple(coords))
