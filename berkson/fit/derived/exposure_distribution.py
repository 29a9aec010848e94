"""The estimated distribution of true exposure, in a form that a saved fit can keep."""

import math

import numpy as np
import xarray as xr

from berkson.fit.derived.draws import each_draw, thinned
from berkson.models.exposures.grid.measured import GridErrors
from berkson.models.exposures.normal.measured import NormalErrors
from berkson.models.exposures.normal.parts import ClassicalPart
from berkson.models.problem import Problem

_NORMAL_POINTS, _NORMAL_DRAWS, _ERROR_SIZES = 101, 400, 32


def measurements_of(problem: Problem) -> ClassicalPart | None:
    """Return the measurements, if the model has a single ClassicalError."""
    measured = problem.measured
    if isinstance(measured, GridErrors):
        return measured.measurements
    if isinstance(measured, NormalErrors) and measured.berkson is None and not problem.further:
        return measured.classical
    return None


def add_exposure_distribution(problem: Problem, trace: xr.DataTree) -> None:
    """Add densities on the working scale, averaged over the rows' covariates, if there are any."""
    part, posterior = measurements_of(problem), trace["posterior"].to_dataset()
    if part is None or problem.measured.exact:
        return
    if "exposure_grid" in trace:
        weights = trace["exposure_grid"]["grid_weight"]
        points = weights["grid_point"].to_numpy()
        densities = weights.to_numpy().reshape(-1, points.size) / (points[1] - points[0])
    else:
        points, densities = _normal_densities(part, posterior)
    mean, (lower, upper) = densities.mean(axis=0), np.quantile(densities, [0.025, 0.975], axis=0)
    columns = {"density": mean, "lower": lower, "upper": upper}
    if (rows := part.counts > 0).any():
        error = {"error_sd": posterior["error_sd"].to_numpy().mean()} if part.sd is None else {}
        variances = (part.error_variance(error) / np.maximum(part.counts, 1))[rows]
        sds = np.quantile(variances**0.5, (np.arange(_ERROR_SIZES) + 0.5) / _ERROR_SIZES)
        kernels = [_blur(points, sd) for sd in np.unique(sds)]
        columns["measured"] = mean @ np.average(kernels, 0, np.unique_counts(sds).counts)
    variables = {name: ("true_value", values) for name, values in columns.items()}
    trace["exposure_distribution"] = xr.Dataset(variables, {"true_value": points})


def _normal_densities(part: ClassicalPart, posterior: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Bin the rows' means and then blur them, so that the cost hardly grows with the rows."""
    values = part.best[part.seen]
    points = values.mean() + values.std() * np.linspace(-5, 5, _NORMAL_POINTS)
    step, densities = points[1] - points[0], []
    for draw in each_draw(thinned(posterior[["alpha", "exposure_sd"]], _NORMAL_DRAWS)):
        place = (part.expected(draw) - points[0]) / step
        place = place[(place >= 0) & (place < points.size - 1)]
        left, share = place.astype(int), place % 1
        mass = np.bincount(left, 1 - share, points.size) + np.bincount(left + 1, share, points.size)
        densities.append(mass / (part.best.size * step) @ _blur(points, draw["exposure_sd"]))
    return points, np.array(densities)


def _blur(points: np.ndarray, sd: np.ndarray | float) -> np.ndarray:
    """Return the matrix that adds normal noise to a density on equally spaced points."""
    lags, order = np.arange(1 - points.size, points.size), np.arange(points.size)
    steps = (points[1] - points[0]) / sd
    kernel = np.exp(-((lags * steps) ** 2) / 2)
    kernel /= max(kernel.sum(), math.sqrt(math.tau) / steps)
    return kernel[order[:, None] - order + points.size - 1]
