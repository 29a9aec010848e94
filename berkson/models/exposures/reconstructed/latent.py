"""The first stage of a ReconstructedDose: each stratum's mean and variance of latent log dose."""

import math
from copy import copy
from typing import Any, Self, override

import numpy as np

from berkson.fit.likelihood.remarks import Remarks
from berkson.models.exposures.latent import FirstStage, TrueExposure
from berkson.models.exposures.reconstructed import strata as kernels
from berkson.models.exposures.reconstructed.given_data import log_dose_given_reconstruction
from berkson.models.exposures.reconstructed.measured import MeasuredDoses
from berkson.numerics.interrupts import interruptible
from berkson.numerics.space import Block, Values

# Added to sigma2, as an SD of exactly 0 has no derivative by it.
_TINY_VARIANCE = 1e-12


class DoseStage(FirstStage):
    """Ranges are fixed at their midpoints. Arrays have an entry for every row, exposed or not."""

    def __init__(self, measured: MeasuredDoses) -> None:
        doses, rows = measured.arrays.at_midpoints(), measured.reported.size
        self._measured, self._share, self._rho = measured, doses.share_low, doses.rho_low
        self._exposed = measured.reported > 0
        self._log_dose, self._log_gsd = np.zeros(rows), np.zeros(rows)
        self._log_dose[doses.rows], self._log_gsd[doses.rows] = doses.log_dose, doses.log_gsd
        self.group = np.zeros(rows, np.int64)
        self.group[doses.rows] = doses.stratum
        self.blocks, self._modelled = (), np.zeros(0, np.int64)
        if doses.mixed:
            self._informative = self._fit_strata()[1]
            self._modelled = np.unique(self.group[self._informative])
            labels = (tuple(measured.strata[s] for s in self._modelled),)
            mu, sigma2 = self.fit().values()
            classical = self._share * np.mean(doses.log_gsd**2)
            self.blocks = (
                Block("mu", labels, mu, np.sqrt(sigma2 + classical), by_stratum=True),
                Block("sigma2", labels, sigma2, sigma2 + classical, 0.0, by_stratum=True),
            )

    @interruptible
    def _fit_strata(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each stratum's (mu, sigma2), and which rows inform them."""
        order = np.argsort(self.group, kind="stable")
        starts = np.searchsorted(self.group[order], np.arange(self._rho.size + 1))
        arrays = self._log_dose[order], self._share * self._log_gsd[order] ** 2
        weight = kernels.informative_weights(*arrays, self._exposed[order].astype(float), starts)
        return kernels.fit_strata(*arrays, weight, starts), weight[np.argsort(order)] > 0

    @override
    def fit(self) -> Values:
        if not self._modelled.size:
            return {}
        return dict(zip(("mu", "sigma2"), self._fit_strata()[0][self._modelled].T, strict=True))

    @override
    def take(self, rows: np.ndarray) -> Self:
        stage = copy(self)
        stage.group, stage._exposed = self.group[rows], self._exposed[rows]
        stage._log_dose, stage._log_gsd = self._log_dose[rows], self._log_gsd[rows]
        return stage

    @override
    def as_measured(self) -> tuple[TrueExposure, np.ndarray]:
        mean = np.where(self._exposed, self._log_dose, -np.inf)
        berkson = self._log_gsd * (1 - self._share) ** 0.5
        truth = TrueExposure(mean, np.zeros(mean.size), berkson, log=True)
        return truth, self._log_gsd * self._share**0.5

    @override
    def explain(self, values: Values | None, remarks: Remarks, *, correlations: bool) -> None:
        doses = self._measured.arrays
        remarks.on_midpoints(doses, correlations=correlations)
        if values and self.blocks:
            zero = self._modelled[values["sigma2"] < 1e-6 * self.blocks[1].size]
            remarks.on_strata_without_variance(doses, self._measured.strata, zero.tolist())

    @override
    def _spread(self, values: Values) -> dict[str, Any]:
        inputs = {}
        for block in self.blocks:
            each = np.ones(self._rho.size)  # nothing depends on a stratum that is not modelled
            each[self._modelled] = values[block.name]
            inputs[block.name] = each[self.group]
        return inputs

    @override
    def _gather(self, name: str, by_row: np.ndarray) -> Any:
        return np.bincount(self.group, by_row, self._rho.size)[self._modelled]

    @override
    def _given_data(self, inputs: dict[str, Any]) -> TrueExposure:
        mean, loading, sd = log_dose_given_reconstruction(
            self._log_dose,
            self._log_gsd,
            self._share,
            self._rho[self.group],
            inputs.get("mu", 0.0),
            inputs.get("sigma2", 1.0) + _TINY_VARIANCE,
        )
        return TrueExposure(np.where(self._exposed, mean, -np.inf), loading, sd, log=True)

    @override
    def _log_density(self, inputs: dict[str, Any]) -> Any:
        variance = inputs["sigma2"] + self._share * self._log_gsd**2 + _TINY_VARIANCE
        squares = (self._log_dose - inputs["mu"]) ** 2 / variance
        return self._informative * (np.log(math.tau * variance) + squares) / -2
