"""A binary outcome whose odds are linear in a known dose, with exact second derivatives."""

from typing import Self, override

import numpy as np

from berkson.engine.kernels.known_dose import known_dose_derivatives
from berkson.engine.known_exposure import KnownExposure
from berkson.engine.regression import Regression
from berkson.numerics.information import Information
from berkson.numerics.interrupts import interruptible
from berkson.numerics.target import Evaluation


class LogisticKnownExposure(KnownExposure):
    """The kernel works in the Space's own coordinates."""

    # Newton's steps get here in one more, and must if they are to show a separation.
    replicate_tolerance = 2e-9
    _dose: np.ndarray

    def __init__(self, regression: Regression) -> None:
        super().__init__(regression)
        space, covariates = self.space, regression.predictor.covariates
        self.outcome = np.array(regression.outcome.values, float)
        self.covariates = np.ascontiguousarray(space.basis[1:, 1:].T @ covariates.T)
        self.rescale = float(space.absorption is not None)
        # A row whose intercept absorbs nothing has the mean dose, at which odds do not change.
        self._apart = np.zeros(0, int)
        if space.absorption is not None:
            self._apart = np.flatnonzero(covariates @ space.absorption.coefficients < 0.5)

    @override
    def at(self, exposure: np.ndarray) -> Self:
        target = super().at(exposure)
        target._dose = exposure * self.space.sizes[0]
        target._dose[self._apart] = 1.0
        return target

    @override
    @interruptible
    def derivatives(self, point: np.ndarray) -> Evaluation:
        gradient, hessian = np.empty(point.size), np.empty((point.size, point.size))
        value = known_dose_derivatives(
            point, self.outcome, self.covariates, self._dose, self.rescale, gradient, hessian
        )
        return Evaluation(value, gradient, Information(-hessian))
