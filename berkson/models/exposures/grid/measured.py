"""A ClassicalError whose true values lie on a grid, applied to a table."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, override

import numpy as np
import pandas as pd

from berkson.data.errors import ModelError
from berkson.models.exposures.base import Measured, PriorSlot, Reading
from berkson.models.exposures.grid.reverse import ReverseModel
from berkson.models.exposures.grid.statement import GridDistribution
from berkson.models.exposures.normal.measured import NormalErrors
from berkson.models.exposures.normal.parts import ClassicalPart
from berkson.models.priors.distributions import HalfCauchy, InverseGamma
from berkson.numerics.array_math import namespace

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

# In SDs of the error. Gustafson's spacing of 0.25 doubles the cost and the prior's weight.
_MARGIN, _SPACING = 2.5, 0.5
_MOST_POINTS, _MOST_CELLS = 1000, 20_000_000


def grid_refusal(method: str, *, compared: bool) -> str | None:
    """Say why this estimator cannot correct for error on a grid, or return None if it can."""
    normal = "exposure= to have the normal exposure model"
    if compared:
        return (
            "With family='cox' or 'matched' people are compared with each other, so a "
            f"GridDistribution cannot be summed out one person at a time. Leave out {normal}."
        )
    if method != "sample":
        return f"bk.{method} cannot fit a GridDistribution. Use bk.sample, or leave out {normal}."
    return None


def read_on_grid(exposure: Any, table: pd.DataFrame, reading: Reading) -> Measured:
    """Read a ClassicalError that has a grid. Without error, the exposure model plays no part."""
    normal = replace(exposure, exposure=None)._read(table, reading._replace(covariates=None))
    return normal if normal.exact else GridErrors(normal, exposure.exposure, reading)


class GridErrors(Measured):
    """Not a NormalErrors, so that nothing written for a normal exposure takes it for one.

    Arrays are on the working scale, with the axes (point, row). The parameters are "log_weights",
    "error_sd" if that is estimated, and those of the `ReverseModel`.
    """

    scenario = "classical"
    has_classical_error = True

    def __init__(self, normal: NormalErrors, stated: GridDistribution, reading: Reading) -> None:
        assert normal.classical is not None
        self._normal, self.measurements, self.stated = normal, normal.classical, stated
        self.reported, self.natural = normal.reported, normal.natural
        part, seen = self.measurements, self.measurements.best[self.measurements.seen]
        self.typical_error = _typical_error(part)
        self.points = _points(seen, self.typical_error, stated.points, part.best.size)
        self.reverse = None
        if stated.reverse is not None:
            self.reverse = ReverseModel(reading.terms(stated.reverse), seen)
        # A validated row keeps its own value, and counts towards the weight of the nearest point.
        self.candidates, self._allowed = self.points[:, None], np.zeros(())
        if part.known.any():
            nearest = np.abs(self.candidates - part.best).argmin(axis=0)
            elsewhere = np.arange(self.points.size)[:, None] != nearest
            self._allowed = np.where(part.known & elsewhere, -np.inf, 0.0)
            self.candidates = np.where(part.known, part.best, self.candidates)

    def exposures(self) -> np.ndarray:
        """Return the true exposure that each point means for each row."""
        return np.broadcast_to(
            self.natural(self.candidates), (self.points.size, self.reported.size)
        )

    def log_joint(self, parameters: Mapping[str, Any]) -> Any:
        """Return the log density of each point together with the row's data, outcome apart."""
        part, variance = self.measurements, self.measurements.error_variance(parameters)
        squares = part.within + part.counts * (part.means - self.candidates) ** 2
        constants = part.counts * namespace(variance).log(math.tau * variance)
        joint = self._allowed - (squares / variance + constants) / 2
        if self.reverse is not None:
            joint = joint + self.reverse.log_density(parameters, self.candidates)
        return parameters["log_weights"][:, None] + joint

    @override
    def columns(self) -> dict[str, pd.Series]:
        return self._normal.columns()

    @override
    def add_to_graph(self, priors: Mapping[str, Any], index: pd.Index) -> "TensorVariable":
        from berkson.models.exposures.grid.graph import add_grid_values

        return add_grid_values(self, priors, index)

    @override
    def require_dose(self, response: str) -> None:
        self._normal.require_dose(response)

    @override
    def prior_slots(self) -> dict[str, PriorSlot]:
        return {"error_sd": self._normal.prior_slots()["error_sd"]}

    @override
    def specification(self) -> dict[str, Any]:
        low, high = self.points[[0, -1]].tolist()
        return {"grid": {"points": self.points.size, "low": low, "high": high}}

    @override
    def counts(self) -> dict[str, Any]:
        return self._normal.counts()


def _typical_error(part: ClassicalPart) -> float:
    """Return the median SD of a row's mean measurement, at a guess if the SD is estimated."""
    sd: Any = part.sd
    if sd is None:
        prior = part.sd_prior
        if part.error_squares.any():
            sd = math.sqrt(part.error_squares.sum() / part.error_freedom.sum())
        else:
            assert isinstance(prior, HalfCauchy | InverseGamma)
            sd = (
                prior.scale if isinstance(prior, HalfCauchy) else (prior.scale / prior.shape) ** 0.5
            )
    rows = part.counts > 0
    if not rows.any():
        raise ModelError(
            "No value is measured with error, so there is no error SD to space a grid by. Leave "
            "out exposure=, or give it a formula."
        )
    return float(np.median((sd / np.sqrt(np.maximum(part.counts, 1)))[rows]))


def _points(values: np.ndarray, error: float, count: int | None, rows: int) -> np.ndarray:
    # Rounded outwards, since a saved fit holds the grid and must not give away anyone's value.
    step = _SPACING * error
    low = math.floor((values.min() - _MARGIN * error) / step)
    high = math.ceil((values.max() + _MARGIN * error) / step)
    count, most = count or high - low + 1, min(_MOST_POINTS, _MOST_CELLS // rows)
    if count > most:
        raise ModelError(
            f"The grid would have {count:,} points, and the limit for {rows:,} rows is {most:,}. "
            "Check for outliers, give fewer as points=, or use the normal exposure model: where "
            "the error is small beside the range of values, the model hardly matters."
        )
    return np.linspace(low * step, high * step, count)
