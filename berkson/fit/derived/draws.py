"""Go through a posterior one draw at a time."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from berkson.engine.own_errors import Draw
from berkson.models.dimensions import person_labels
from berkson.models.problem import Problem
from berkson.numerics.interrupts import interruptible

ENOUGH_DRAWS = 1000


def parameter_draws(trace: xr.DataTree) -> xr.Dataset:
    """Return the posterior, with the parameters of a grid, which have a group of their own."""
    grid = trace.children.get("exposure_grid")
    return trace["posterior"].to_dataset().assign({} if grid is None else grid.to_dataset())


def thinned(draws: xr.Dataset, wanted: int = ENOUGH_DRAWS) -> xr.Dataset:
    """Return at least `wanted` draws, evenly spaced, and fewer than twice as many."""
    stride = max(1, draws.sizes["chain"] * draws.sizes["draw"] // wanted)
    return draws.isel(draw=slice(None, None, stride))


def each_draw(draws: xr.Dataset) -> Iterator[Draw]:
    """Yield the parameters, chain by chain."""
    arrays = {str(name): values.to_numpy() for name, values in draws.data_vars.items()}
    for place in np.ndindex(draws.sizes["chain"], draws.sizes["draw"]):
        yield {name: values[place] for name, values in arrays.items()}


@interruptible
def by_draw_and_person(
    rows: Iterator[np.ndarray], problem: Problem, draws: xr.Dataset
) -> xr.DataArray:
    """Collect and label one result for each of `each_draw`."""
    coords = {
        "chain": draws["chain"].to_numpy(),
        "draw": draws["draw"].to_numpy(),
        "person": person_labels(problem.data.index),
    }
    shape = tuple(len(labels) for labels in coords.values())
    values = np.fromiter(rows, np.dtype((float, shape[2:])), shape[0] * shape[1])
    return xr.DataArray(values.reshape(shape), coords, tuple(coords))
