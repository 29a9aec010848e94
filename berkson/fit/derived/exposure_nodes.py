"""A classical error's true values as weighted nodes, at one draw of the parameters."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from berkson.fit.mcmc.trace import thinned_draws, true_exposure_group
from berkson.models.exposures.grid.measured import GridErrors
from berkson.models.exposures.normal.measured import NormalErrors
from berkson.models.problem import Problem
from berkson.numerics.array_math import log_sum_exp

type Draw = Mapping[str, np.ndarray]

# The trapezoid rule, whose error falls exponentially with the step for a smooth integrand.
_STEP = 0.5
_LATTICE = np.arange(-5, 5.01, _STEP)[:, None]


class Nodes(NamedTuple):
    """Exposures at (node, row), and log weights that sum to 1 for each row."""

    exposures: np.ndarray
    log_weights: np.ndarray


def each_draw(draws: xr.Dataset) -> Iterator[Draw]:
    """Yield the parameters, chain by chain."""
    arrays = {str(name): values.to_numpy() for name, values in draws.data_vars.items()}
    if "grid_weight" in arrays:
        with np.errstate(divide="ignore"):
            arrays["log_weights"] = np.log(arrays["grid_weight"])
    for place in np.ndindex(draws.sizes["chain"], draws.sizes["draw"]):
        yield {name: values[place] for name, values in arrays.items()}


def in_population(problem: Problem, draw: Draw) -> Nodes:
    """Return the exposure model for each row's covariates. It must not be a reverse one."""
    measured = problem.measured
    if isinstance(measured, GridErrors):
        exposures = measured.natural(measured.points)[:, None] * np.ones(measured.reported.size)
        return Nodes(exposures, draw["log_weights"][:, None])
    assert isinstance(measured, NormalErrors)
    assert measured.classical is not None
    return _normal(measured, measured.classical.expected(draw), draw["exposure_sd"], _LATTICE)


def given_measurements(problem: Problem, draw: Draw, shift: np.ndarray | float = 0.0) -> Nodes:
    """Return each row's true value given all but its outcome. `shift` is in steps."""
    measured = problem.measured
    if isinstance(measured, GridErrors):
        joint = measured.log_joint(draw)
        return Nodes(measured.exposures(), joint - log_sum_exp(joint, 0))
    assert isinstance(measured, NormalErrors)
    mean, sd = measured.conditional(draw)
    return _normal(measured, mean, sd, _LATTICE + _STEP * shift)


def _normal(measured: NormalErrors, mean: np.ndarray, sd: np.ndarray, z: np.ndarray) -> Nodes:
    return Nodes(measured.natural(mean + sd * z), -(z**2) / 2 - log_sum_exp(-(z**2) / 2, 0))


def draw_true_exposures(
    problem: Problem, draws: xr.Dataset, rng: np.random.Generator
) -> xr.Dataset:
    """Return the thinned group of true exposures, drawn given the parameters and all the data."""
    chains, rows = draws.sizes["chain"], len(problem.data)
    kept, values = thinned_draws(problem, chains, draws.sizes["draw"]), []
    for draw in each_draw(draws.isel(draw=kept)):
        # Choosing a node of a randomly shifted lattice draws from the continuous distribution.
        exposures, log_weights = given_measurements(problem, draw, rng.uniform(-0.5, 0.5, rows))
        eta = problem.predictor(draw, exposures)
        joint = log_weights + problem.outcome.log_likelihood(eta, *problem.outcome.own_values(draw))
        below = np.exp(joint - joint.max(axis=0)).cumsum(axis=0)
        values.append(
            exposures[(below < rng.random(rows) * below[-1]).sum(axis=0), np.arange(rows)]
        )
    return true_exposure_group(problem, np.reshape(values, (chains, kept.size, rows)), kept)
