"""The likelihood when each row's exposure is taken as known."""

from copy import copy
from typing import Self

import numpy as np

from berkson.engine.regression import Regression, weighted_gradient
from berkson.models.exposures.latent import TrueExposure
from berkson.numerics.space import Values
from berkson.numerics.target import Target


class KnownExposure(Target):
    """Made once for the outcomes and covariates. `at` and `expecting` give it its exposures."""

    # A thousandth of a standard error, squared: far below a bootstrap's own noise.
    replicate_tolerance = 1e-6
    rare = False  # whether any relative risk that has a mean is averaged, as for a rare disease
    _exposure: np.ndarray

    def __init__(self, regression: Regression) -> None:
        self.regression = regression
        self.space, self._predictor, self._outcome = regression

    def of(self, regression: Regression) -> Self:
        """Return the same likelihood for other rows."""
        target = type(self)(regression)
        target.rare = self.rare
        return target

    def at(self, exposure: np.ndarray) -> Self:
        """Return the likelihood with these exposures."""
        target = copy(self)
        target._exposure = exposure
        return target

    def expecting(self, truth: TrueExposure) -> Self:
        """Return the likelihood at the expected exposures, with a polynomial's square averaged."""
        target, predictor = self.at(truth.expectation()), self._predictor
        if (predictor.response.polynomial or self.rare) and not predictor.straight:
            target._predictor = predictor.averaged(truth.scatter())
        return target

    def log_density(self, values: Values) -> tuple[float, Values]:
        """Return the log-likelihood and its gradient."""
        predictor, outcome, exposure = self._predictor, self._outcome, self._exposure
        eta = predictor(values, exposure)
        value = outcome.log_likelihood(eta, *outcome.own_values(values)).sum()
        return float(value), weighted_gradient(predictor, outcome, values, exposure, eta)[0]
