"""The Latent of a ClassicalError or a BerksonError."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self, override

import numpy as np

from berkson.data.errors import DataError
from berkson.models.dimensions import summary_names
from berkson.models.display import Remarks
from berkson.models.exposures.latent import Latent, Measurements, TrueExposure
from berkson.models.exposures.normal import calibration_line
from berkson.models.exposures.normal.parts import BerksonPart, ClassicalPart
from berkson.numerics.maximiser import Maximum, maximise
from berkson.numerics.space import Block, Values, coefficient_basis

_LEAST_SD = 1e-6  # as a fraction of the SD's starting value
# Of the variance of the measurements given the covariates, the least that must be real.
_LEAST_RELIABILITY = 1e-4
_ENOUGH_CONTROLS = 20  # to fit the exposure model without the cases


class BerksonLatent(Latent):
    """True values that scatter about `values`, on the working scale."""

    def __init__(self, values: np.ndarray, berkson: BerksonPart | None, log: bool) -> None:
        sd, group, self._berkson, self._rho = np.zeros(values.size), None, berkson, 0.0
        if berkson is not None:
            assert berkson.sd is not None  # only `sample` takes a prior
            sd, self._rho = berkson.sd, sum(berkson.correlation) / 2
            if berkson.shared:
                group = self.drawn_together = berkson.group
        truth = TrueExposure(values, sd * self._rho**0.5, sd * (1 - self._rho) ** 0.5, log)
        super().__init__(truth, group)

    @override
    def explain(self, values: Values | None, remarks: Remarks, *, correlations: bool) -> None:
        if correlations and self._berkson is not None and self._berkson.correlation_varies:
            remarks.notes.append(
                f"The correlation is fixed at the midpoint of its range, {self._rho:g}. The "
                "intervals leave out that uncertainty; bk.sample includes it."
            )


class ClassicalLatent(BerksonLatent):
    """True values that scatter, if at all, about a latent value which is measured with error."""

    def __init__(
        self,
        values: np.ndarray,
        berkson: BerksonPart | None,
        log: bool,
        part: ClassicalPart,
        first: tuple[str, np.ndarray],  # the name and values of the first measurement
    ) -> None:
        super().__init__(values, berkson, log)
        self._part, (self._first_name, self._first) = part, first
        self.design_part = np.where(part.known, 2, part.counts > 1)
        self.blocks = _blocks(part)
        self._near: Maximum | None = None

    def _about(self, mean: np.ndarray, variance: np.ndarray) -> TrueExposure:
        return self._truth._replace(mean=mean, sd=np.sqrt(variance + self._truth.sd**2))

    @override
    def given(self, values: Values) -> TrueExposure:
        return self._about(*self._part.conditional(values))

    @override
    def as_measured(self) -> tuple[TrueExposure, np.ndarray]:
        """Give a row without a measurement its exposure model, whose error is Berkson."""
        part, values = self._part, self.fit()
        mean = np.where(part.seen, part.best, part.expected(values))
        truth = self._about(mean, ~part.seen * values["exposure_sd"] ** 2)
        variance = part.error_variance(values) / np.maximum(part.counts, 1)
        return truth, (part.seen & ~part.known) * np.sqrt(variance)

    @override
    def fit(self) -> Values:
        target = Measurements(self)
        best = maximise(target, self._near)
        values = target.space.values(best.point)
        least = _LEAST_RELIABILITY * self._part.least_squares[1]
        if values["exposure_sd"] ** 2 < least or not best.converged:
            raise DataError(calibration_line.ALL_ERROR)
        self._near = self._near or best  # the bootstrap's samples start here
        return values

    @override
    def log_likelihood(
        self, values: Values, by_mean: np.ndarray | float = 0.0, by_sd: np.ndarray | float = 0.0
    ) -> tuple[float, Values]:
        part, expected = self._part, self._part.expected(values)
        spread, error = values["exposure_sd"] ** 2, part.error_variance(values)
        residual, noise_share = part.best - expected, ~part.known / np.maximum(part.counts, 1)
        total = spread + noise_share * error
        by_expected = part.seen * residual / total
        by_spread = (by_expected * residual - part.seen) / (2 * total)
        by_error = (part.error_squares / error - part.error_freedom) / (2 * error)
        by_error += noise_share * by_spread
        if np.ndim(by_sd):
            divisor = error + part.counts * spread
            shrinkage = ~part.known * error / divisor
            sd = np.sqrt(shrinkage * spread + self._truth.sd**2)
            by_variance = by_sd / np.where(sd > 0, 2 * sd, np.inf)
            by_shrinkage = by_variance * spread - by_mean * residual
            by_expected += by_mean * shrinkage
            by_spread += (by_variance - by_shrinkage * part.counts / divisor) * shrinkage
            by_error += by_shrinkage * ~part.known * part.counts * spread / divisor**2
        gradient = {
            "alpha": by_expected @ part.design,
            "exposure_sd": 2 * values["exposure_sd"] * by_spread.sum(),
        }
        if part.sd is None:
            gradient["error_sd"] = 2 * values["error_sd"] * by_error.sum()
        return part.log_density(values, expected).sum(), gradient

    @override
    def _lacks(self, rows: np.ndarray) -> bool:
        part = self._part
        design = part.design[rows & part.seen]
        if len(design) < _ENOUGH_CONTROLS or np.linalg.matrix_rank(design) < design.shape[1]:
            return True
        return part.sd is None and bool(
            4 * part.error_freedom[rows].sum() < part.error_freedom.sum()
        )

    def _arrays(self) -> dict[str, np.ndarray]:
        names = ("design", "sd", "true", "within", "counts", "means")
        return {name: array for name in names if (array := getattr(self._part, name)) is not None}

    @override
    def take(self, rows: np.ndarray) -> Self:
        taken, arrays = super().take(rows), self._arrays()
        taken._part = replace(self._part, **{name: arrays[name][rows] for name in arrays})
        taken._first = self._first[rows]
        return taken

    @override
    def order(self, keys: Sequence[np.ndarray]) -> np.ndarray:
        return super().order([*keys, self._first, *np.column_stack([*self._arrays().values()]).T])

    @override
    def obstacle_to_regression(self) -> str | None:
        if self._berkson is not None:
            return super().obstacle_to_regression()
        if self._truth.log:
            return "the error is multiplicative"
        if self.population is not None:
            return "a case-control study is calibrated from its controls"
        return calibration_line.obstacle(self._part, self._first)

    @override
    def regressed(self) -> tuple[np.ndarray, str]:
        predicted, slope = calibration_line.fit(self._part, self._first)
        return predicted, calibration_line.words(self._part, slope, self._first_name)

    @override
    def explain(self, values: Values | None, remarks: Remarks, *, correlations: bool) -> None:
        super().explain(values, remarks, correlations=correlations)
        if self._part.sd_prior is not None:
            remarks.notes.append(
                "The prior of the error's SD is not used: the data estimate that SD."
            )


def _blocks(part: ClassicalPart) -> list[Block]:
    """Return the parameters, starting from estimates by moments."""
    (alpha, total), start = part.least_squares, {}
    if part.sd is None:
        start["error_sd"] = (part.error_squares.sum() / part.error_freedom.sum()) ** 0.5
    noise = ~part.known * part.error_variance(start) / np.maximum(part.counts, 1)
    start["exposure_sd"] = max(total - np.mean(noise[part.seen]), total / 10) ** 0.5
    blocks = [Block(name, [name], (), sd, sd, _LEAST_SD * sd) for name, sd in start.items()]
    basis = coefficient_basis(part.design[part.seen]) * total**0.5
    return [
        *blocks,
        Block("alpha", summary_names("alpha", [part.terms]), alpha.shape, alpha, basis),
    ]
