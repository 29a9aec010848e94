"""The first stage of a ClassicalError or a BerksonError, and of an exposure without error."""

from copy import copy
from dataclasses import replace
from typing import Any, Self, override

import numpy as np

from berkson.data.errors import DataError
from berkson.fit.likelihood.remarks import Remarks
from berkson.models.exposures.latent import FirstStage, TrueExposure
from berkson.models.exposures.normal import calibration_line
from berkson.models.exposures.normal.measured import ClassicalPart, NormalErrors
from berkson.numerics.maximiser import Maximum, Search
from berkson.numerics.space import Block, Space, Values, coefficient_basis

_LEAST_SD = 1e-6  # as a fraction of the SD's starting value
# Of the variance of the measurements given the covariates, the least that must be real.
_LEAST_RELIABILITY = 1e-4


class NormalStage(FirstStage):
    """A range for the correlation is fixed at its midpoint."""

    def __init__(self, measured: NormalErrors) -> None:
        self._measured, self._classical = measured, measured.classical
        self._values, rows = measured.values, measured.values.size
        self._berkson_sd, self._rho, self.group = np.zeros(rows), 0.0, np.zeros(rows, np.int64)
        if (berkson := measured.berkson) is not None:
            assert berkson.sd is not None  # `availability` refuses a prior
            self._berkson_sd, self._rho = berkson.sd, sum(berkson.correlation) / 2
            if berkson.shared:
                self.group = self.drawn_together = berkson.group
        self.blocks = ()
        self._near: Maximum | None = None
        if (part := self._classical) is not None:
            self._first = next(iter(measured.columns().values())).to_numpy()
            self.design_part = np.where(part.known, 2, part.counts > 1)
            self.blocks = _blocks(part)
            self._space = Space(self.blocks, ())

    @override
    def fit(self) -> Values:
        if self._classical is None:
            return {}
        best = Search(self._space, self.log_likelihood).maximise(self._near)
        values = self._space.values(best.point)
        spread = values["exposure_sd"] ** 2
        if spread < _LEAST_RELIABILITY * self._classical.least_squares[1] or not best.converged:
            raise DataError(calibration_line.ALL_ERROR)
        self._near = self._near or best  # the bootstrap's samples start here
        return values

    @override
    def take(self, rows: np.ndarray) -> Self:
        stage = copy(self)
        stage._values, stage._berkson_sd = self._values[rows], self._berkson_sd[rows]
        stage.group = self.group[rows]
        if (part := self._classical) is not None:
            names = ("counts", "means", "within", "sd", "true", "design")
            arrays = {name: getattr(part, name) for name in names}
            taken = {name: array[rows] for name, array in arrays.items() if array is not None}
            stage._classical, stage._first = replace(part, **taken), self._first[rows]
        return stage

    @override
    def as_measured(self) -> tuple[TrueExposure, np.ndarray]:
        """Give a row without a measurement its exposure model, whose error is Berkson."""
        part, values = self._classical, self.fit()
        assert part is not None
        mean = np.where(part.seen, part.best, part.expected(values))
        truth = self._with_berkson_error(mean, ~part.seen * values["exposure_sd"] ** 2)
        variance = part.error_variance(values) / np.maximum(part.counts, 1)
        return truth, (part.seen & ~part.known) * np.sqrt(variance)

    @override
    def explain(self, values: Values | None, remarks: Remarks, *, correlations: bool) -> None:
        berkson = self._measured.berkson
        if correlations and berkson is not None and berkson.correlation_varies:
            remarks.notes.append(
                f"The correlation is fixed at the midpoint of its range, {self._rho:g}. The "
                "intervals leave out that uncertainty; bk.sample includes it."
            )
        if self._classical is not None and self._classical.sd_prior is not None:
            remarks.notes.append(
                "The prior of the error's SD is not used: the data estimate that SD."
            )

    @override
    def obstacle_to_regression(self) -> str | None:
        assert self._classical is not None
        if self._measured.multiplicative:
            return "the error is multiplicative"
        return calibration_line.obstacle(self._classical, self._first)

    @override
    def regressed(self) -> np.ndarray:
        assert self._classical is not None
        return calibration_line.fit(self._classical, self._first)[0]

    @override
    def explain_regression(self, remarks: Remarks) -> None:
        assert self._classical is not None
        name = next(iter(self._measured.columns()))
        remarks.notes.append(calibration_line.words(self._classical, self._first, name))

    @override
    def _spread(self, values: Values) -> dict[str, Any]:
        inputs = {block.name: values[block.name] for block in self.blocks}
        if self._classical is not None:
            inputs["alpha"] = self._classical.expected(values)
        return inputs

    @override
    def _gather(self, name: str, by_row: np.ndarray) -> Any:
        assert self._classical is not None
        return by_row @ self._classical.design if name == "alpha" else by_row.sum()

    @override
    def _given_data(self, inputs: dict[str, Any]) -> TrueExposure:
        if self._classical is None:
            return self._with_berkson_error(self._values, 0.0)
        return self._with_berkson_error(*self._classical.conditional(inputs, inputs["alpha"]))

    def _with_berkson_error(self, mean: np.ndarray, variance: Any) -> TrueExposure:
        own = np.sqrt(variance + self._berkson_sd**2 * (1 - self._rho))
        loading = self._berkson_sd * self._rho**0.5
        return TrueExposure(mean, loading, own, self._measured.multiplicative)

    @override
    def _log_density(self, inputs: dict[str, Any]) -> Any:
        assert self._classical is not None
        return self._classical.log_density(inputs, inputs["alpha"])


def _blocks(part: ClassicalPart) -> list[Block]:
    """Return the parameters, starting from estimates by moments."""
    (alpha, total), start = part.least_squares, {}
    if part.sd is None:
        start["error_sd"] = (part.error_squares.sum() / part.error_freedom.sum()) ** 0.5
    noise = ~part.known * part.error_variance(start) / np.maximum(part.counts, 1)
    start["exposure_sd"] = max(total - np.mean(noise[part.seen]), total / 10) ** 0.5
    blocks = [Block(name, (), sd, sd, _LEAST_SD * sd) for name, sd in start.items()]
    basis = coefficient_basis(part.design[part.seen]) * total**0.5
    return [*blocks, Block("alpha", (part.terms,), alpha, basis)]
