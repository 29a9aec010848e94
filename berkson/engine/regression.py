"""Fit an outcome to the mean and variance of each row's exposure, in the data or a resample."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from berkson.engine.known_exposure import outcome_likelihood
from berkson.models.exposures.latent import FirstStage
from berkson.models.families.base import Family
from berkson.models.predictor import Predictor
from berkson.numerics.maximiser import Search
from berkson.numerics.space import Space

# A thousandth of a standard error, squared: far below a bootstrap's own noise.
REPLICATE_TOLERANCE = 1e-6


class Study(NamedTuple):
    """All that a two-stage estimator needs of a model."""

    space: Space  # the outcome's parameters
    predictor: Predictor
    outcome: Family
    stage: FirstStage

    def search(self, mean: np.ndarray, variance: Any, **settings: float) -> Search:
        """Return a search in which each row's excess is replaced by its expectation."""
        predictor = replace(self.predictor, response=self.predictor.response.averaged(variance))
        return Search(self.space, outcome_likelihood(predictor, self.outcome, mean), **settings)


def approximation(predictor: Predictor, outcome: Family) -> str:
    """Say what `Study.search` gives up by using expectations."""
    if predictor.response.theta2_power and predictor.response.averaged(0.0) is predictor.response:
        return (
            "The curve is evaluated at each row's expected exposure, not averaged over its error, "
            "which biases theta and theta2 if that error is large."
        )
    if outcome.additive:
        return (
            "The mean outcome is then exact, but residual_sd includes the scatter that the "
            "remaining error in exposure causes."
        )
    if predictor.additive:
        return (
            f"This takes the log of the {outcome.measure} to be linear in expected exposure, which "
            "holds nearly if the slope times the remaining error is small."
        )
    return (
        "The excess relative risk is replaced by its expectation, which is exact for a rate, and "
        "nearly so for odds or a hazard if the disease is rare."
    )
