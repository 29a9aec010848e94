"""The likelihood when each row's exposure is taken as known."""

from collections.abc import Callable
from typing import Any

import numpy as np

from berkson.models.families.base import Family
from berkson.models.predictor import Predictor
from berkson.models.problem import Problem
from berkson.numerics.space import Values

# Takes the parameters by name; returns the log-likelihood and its derivative by each.
type Likelihood = Callable[[Values], tuple[float, Values]]


def known_exposure(problem: Problem, exposure: np.ndarray) -> Likelihood:
    """Return the model's likelihood with these exposures."""
    return outcome_likelihood(problem.predictor, problem.outcome, exposure)


def outcome_likelihood(predictor: Predictor, outcome: Family, exposure: np.ndarray) -> Likelihood:
    """Return the likelihood of these outcomes with these exposures."""

    def likelihood(values: Values) -> tuple[float, Values]:
        eta = predictor(values, exposure)
        value = outcome.log_likelihood(eta, values.get("residual_sd")).sum()
        return float(value), weighted_gradient(predictor, outcome, values, exposure, eta)[0]

    return likelihood


def weighted_gradient(
    predictor: Predictor,
    outcome: Family,
    values: Values,
    exposure: np.ndarray,
    eta: np.ndarray,
    weight: Any = 1.0,
) -> tuple[Values, np.ndarray]:
    """Return the log-likelihood's derivatives by the parameters, and by each exposure.

    `weight` broadcasts against `exposure`, whose leading axes may be realizations or quadrature
    nodes. It may differ between rows only if the family's rows are independent.
    """
    residual_sd = values.get("residual_sd")
    score = outcome.score(eta, residual_sd)
    by_row = np.asarray(weight)[..., None, :] if outcome.categories and np.ndim(weight) else weight
    gradient, by_exposure = predictor.gradient(values, exposure, score * by_row)
    if residual_sd is not None:
        gradient["residual_sd"] = np.sum(weight * (score**2 * residual_sd - 1 / residual_sd))
    return gradient, by_exposure
