"""Draws as the groups of an ArviZ trace."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from berkson._version import __version__
from berkson.models.dimensions import person_labels
from berkson.models.format1 import has_short_layout
from berkson.models.problem import Problem

LIBRARY_ATTRS = {"inference_library": "berkson", "inference_library_version": __version__}
_EXPOSURE_DRAWS, _EXPOSURE_VALUES = 1000, 2**24


class Samples(NamedTuple):
    """What a sampler has drawn, by group, and what it has to say of them.

    The posterior holds no person-level variable. Those are in the group "true_exposure".
    """

    groups: dict[str, xr.Dataset]
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()

    @property
    def posterior(self) -> xr.Dataset:
        """The draws of the parameters."""
        return self.groups["posterior"]

    def trace(self) -> xr.DataTree:
        """Return the groups as one tree."""
        return xr.DataTree.from_dict(self.groups)


def draws_group(
    variables: Mapping[str, np.ndarray],
    dimensions: Mapping[str, Mapping[str, Sequence[str]]],
    leading: tuple[str, ...] = ("chain", "draw"),
) -> xr.Dataset:
    """Label arrays. After the `leading` axes, each has those that `dimensions` gives it, if any."""
    arrays = {}
    coords: dict[str, np.ndarray] = {}
    for name, values in variables.items():
        own = dimensions.get(name, {})
        arrays[name] = ((*leading, *own), np.ascontiguousarray(values))
        coords |= dict(zip(leading, map(np.arange, values.shape), strict=False))
        coords |= {dimension: np.array(labels) for dimension, labels in own.items()}
    return xr.Dataset(arrays, coords, LIBRARY_ATTRS)


def exposure_draws(problem: Problem, chains: int) -> int:
    """Return at how many draws of each chain a trace keeps everyone's true exposure."""
    known = problem.measured.settled is not None or problem.measured.has_realizations
    if (known and not problem.further) or has_short_layout(problem):
        return 0
    return _most_kept(problem, chains)


def _most_kept(problem: Problem, chains: int) -> int:
    return max(min(_EXPOSURE_DRAWS, _EXPOSURE_VALUES // len(problem.data)) // chains, 1)


def thinned_draws(problem: Problem, chains: int, draws: int) -> np.ndarray:
    """Return evenly spaced draws, few enough to compute something for everyone at each."""
    return np.unique(np.linspace(draws - 1, 0, _most_kept(problem, chains)).astype(int))


def true_exposure_group(
    problem: Problem, values: np.ndarray, draws: np.ndarray | range
) -> xr.Dataset:
    """Label (chain, draw, person) values with the posterior's draws that they go with."""
    coords = {
        "chain": np.arange(len(values)),
        "draw": np.array(draws),
        "person": person_labels(problem.data.index),
    }
    return xr.Dataset({"true_exposure": (tuple(coords), values)}, coords, LIBRARY_ATTRS)
