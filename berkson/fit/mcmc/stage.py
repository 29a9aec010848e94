"""What every sampler of a Model hands back."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from berkson._version import __version__
from berkson.models.dimensions import person_labels
from berkson.models.problem import Problem

LIBRARY_ATTRS = {"inference_library": "berkson", "inference_library_version": __version__}
_EXPOSURE_DRAWS, _EXPOSURE_VALUES = 1000, 2**24


class Stage(NamedTuple):
    """The draws so far.

    The posterior holds no person-level variable. Where the true exposure cannot be recomputed
    from it, the trace also has the group from `true_exposure_group`.
    """

    trace: xr.DataTree
    requested: int  # over all chains; more than there are after an interrupt
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()

    @property
    def posterior(self) -> xr.Dataset:
        """The draws of the parameters."""
        return self.trace["posterior"].to_dataset()

    @property
    def complete(self) -> bool:
        """Whether the run reached its end."""
        sizes = self.trace["posterior"].sizes
        return sizes["chain"] * sizes["draw"] == self.requested


def thinned_draws(problem: Problem, chains: int, draws: int) -> np.ndarray:
    """Return the draws of each chain at which to keep everyone's true exposure."""
    wanted = min(_EXPOSURE_DRAWS, _EXPOSURE_VALUES // len(problem.data)) // chains
    return np.unique(np.linspace(draws - 1, 0, max(wanted, 1)).astype(int))


def true_exposure_group(problem: Problem, values: np.ndarray, draws: np.ndarray) -> xr.Dataset:
    """Label (chain, draw, person) values with the posterior's draws that they go with."""
    coords = {
        "chain": np.arange(len(values)),
        "draw": draws,
        "person": person_labels(problem.data.index),
    }
    return xr.Dataset({"true_exposure": (tuple(coords), values)}, coords)
