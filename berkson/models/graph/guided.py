"""Additive errors in a table whose cells have enough cases to pin down their true exposures.

Standardised errors then form a funnel with the slope, whose tail NUTS misses without diverging.
Sampling each error about its approximate value given the cell's count removes the funnel. It is a
change of variables, so the approximation affects only speed.
"""

from typing import Any

import numpy as np
from pytensor.tensor import TensorVariable

from berkson.models.exposures.normal.graph import add_true_values
from berkson.models.linear_model import is_additive_normal
from berkson.models.problem import Problem

# With fewer cases a cell's likelihood is too far from normal to be a guide.
_LEAST_INFORMATION = 3


def has_telling_cells(problem: Problem) -> bool:
    """Say whether `add_guided_exposure` serves the model."""
    plain = problem.response == "linear" and not problem.further and problem.outcome.grouped
    if not (plain and is_additive_normal(problem.measured)):
        return False
    return bool(np.any(problem.outcome.cell_estimates()[1] >= _LEAST_INFORMATION))


def add_guided_exposure(problem: Problem, parameters: dict[str, Any]) -> TensorVariable:
    """Add the error model to the enclosing graph, and return the true exposure."""
    estimate, information = problem.outcome.cell_estimates()
    information = information * (information >= _LEAST_INFORMATION)
    slope = problem.predictor.effect(parameters, np.ones(estimate.size))

    def guide(mean: TensorVariable, sd: TensorVariable) -> tuple[Any, Any]:
        loading, miss = slope * sd, estimate - problem.predictor(parameters, mean)
        precision = 1 + information * loading**2
        return information * loading * miss / precision, precision**-0.5

    measured: Any = problem.measured
    return add_true_values(measured, problem.priors, problem.data.index, guide=guide)
