"""A ClassicalError whose true values lie on a grid, applied to a table."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, override

import numpy as np
import pandas as pd

from berkson.data.errors import ModelError
from berkson.models.dimensions import person_labels
from berkson.models.exposures.base import Measured, Nodes, ReadContext
from berkson.models.exposures.grid.reverse import ReverseModel
from berkson.models.exposures.grid.statement import GridDistribution
from berkson.models.exposures.normal.measured import NormalErrors
from berkson.models.exposures.normal.parts import ClassicalPart
from berkson.models.families.base import Family
from berkson.models.priors.distributions import HalfCauchy, InverseGamma, PriorSlot
from berkson.numerics.array_math import Numeric, Parameters, Tensor, log_sum_exp, namespace

# In SDs of the error. Gustafson's spacing of 0.25 doubles the cost and the prior's weight.
_MARGIN, _SPACING = 2.5, 0.5
_MOST_POINTS, _MOST_CELLS = 1000, 20_000_000


def read_on_grid(exposure: Any, table: pd.DataFrame, context: ReadContext) -> Measured:
    """Read a ClassicalError that has a grid. Without error, the exposure model plays no part."""
    normal = replace(exposure, exposure=None)._read(table, context._replace(covariates=None))
    return normal if normal.exact else GridErrors(normal, exposure.exposure, context)


class GridErrors(Measured):
    """Not a NormalErrors, so that nothing written for a normal exposure takes it for one.

    Arrays are on the working scale, with the axes (point, row). The parameters are "log_weights",
    "error_sd" if that is estimated, and those of the `ReverseModel`.
    """

    scenario = "classical"
    has_classical_error = True
    summed_out = True
    joint_refusal = "A GridDistribution is for one error-prone variable, not several."

    def __init__(
        self, normal: NormalErrors, stated: GridDistribution, context: ReadContext
    ) -> None:
        assert normal.classical is not None
        self._normal, self.measurements, self.stated = normal, normal.classical, stated
        self.reported = normal.reported
        self.natural = normal.natural
        part = self.measurements
        seen = self.measurements.best[self.measurements.seen]
        self.typical_error = _typical_error(part)
        self.points = _points(seen, self.typical_error, stated.points, part.best.size)
        self.reverse = None
        if stated.reverse is not None:
            self.reverse = ReverseModel(context.terms(stated.reverse), seen)
        # A validated row keeps its own value, and counts towards the weight of the nearest point.
        self.candidates = self.points[:, None]
        self._allowed = np.zeros(())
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

    def log_joint(self, parameters: Parameters) -> Numeric:
        """Return the log density of each point together with the row's data, outcome apart."""
        part = self.measurements
        variance = self.measurements.error_variance(parameters)
        squares = part.within + part.counts * (part.means - self.candidates) ** 2
        constants = part.counts * namespace(variance).log(math.tau * variance)
        joint = self._allowed - (squares / variance + constants) / 2
        if self.reverse is not None:
            joint = joint + self.reverse.log_density(parameters, self.candidates)
        return parameters["log_weights"][:, None] + joint

    @override
    def own_errors(self, draw: Mapping[str, np.ndarray]) -> Nodes:
        with np.errstate(divide="ignore"):
            joint = self.log_joint({**draw, "log_weights": np.log(draw["grid_weight"])})
        return Nodes(self.exposures(), joint - log_sum_exp(joint, 0))

    @override
    def columns(self) -> dict[str, pd.Series]:
        return self._normal.columns()

    @override
    def add_to_graph(self, priors: Mapping[str, Any], index: pd.Index) -> Tensor:
        """Make each row's point a discrete variable, which serves any outcome model."""
        import pymc as pm
        import pytensor.tensor as pt

        joint = self._add_log_joint(priors)
        marginal = log_sum_exp(joint, 0)
        pm.Potential("measurements", marginal.sum())
        pm.modelcontext(None).add_coord("grid_person", person_labels(index))
        point = pm.Categorical("point", pt.exp(joint - marginal).T, dims="grid_person")
        return pt.as_tensor(self.exposures().copy())[point, np.arange(len(index))]

    @override
    def add_summed_outcome(
        self, priors: Mapping[str, Any], outcome: Family, log_likelihood: Callable[[Tensor], Tensor]
    ) -> None:
        import pymc as pm

        if reason := self.refusal("sample", outcome):
            raise ModelError(reason)
        exposures = pm.math.constant(self.exposures().copy())
        joint = self._add_log_joint(priors) + log_likelihood(exposures)
        pm.Potential("outcome", log_sum_exp(joint, 0).sum())

    def _add_log_joint(self, priors: Mapping[str, Any]) -> Tensor:
        from berkson.models.exposures.grid.graph import add_parameters
        from berkson.models.priors.graph import add_variable

        parameters = {}
        if self.measurements.sd is None:
            parameters["error_sd"] = add_variable("error_sd", priors["error_sd"])
        rows = self.reported.size
        parameters |= add_parameters(self.points, self.stated.concentration, rows, self.reverse)
        return self.log_joint(parameters)

    @override
    def refusal(self, method: str, outcome: Family) -> str | None:
        normal = "exposure= to have the normal exposure model"
        if method != "naive" and outcome.groups is not None:
            return (
                "With family='cox' or 'matched' people are compared with each other, so a "
                f"GridDistribution cannot be summed out one person at a time. Leave out {normal}."
            )
        if method in ("sample", "naive"):
            return None
        return f"bk.{method} cannot fit a GridDistribution. Use bk.sample, or leave out {normal}."

    @override
    def contradictions(self, name: str) -> list[str]:
        from berkson.models.exposures.contradictions.classical import in_measurements

        design = self.reverse.covariates if self.reverse else self.measurements.design
        return in_measurements(
            self.measurements, self.columns(), design, self._normal.multiplicative
        )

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
    count = count or high - low + 1
    most = min(_MOST_POINTS, _MOST_CELLS // rows)
    if count > most:
        raise ModelError(
            f"The grid would have {count:,} points, and the limit for {rows:,} rows is {most:,}. "
            "Check for outliers, give fewer as points=, or use the normal exposure model: where "
            "the error is small beside the range of values, the model hardly matters."
        )
    return np.linspace(low * step, high * step, count)
