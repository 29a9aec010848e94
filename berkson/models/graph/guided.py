"""Additive errors in a table whose cells have enough cases to pin down their true exposures.

Standardised errors then form a funnel with the slope, whose tail NUTS misses without diverging.
Sampling each error about its approximate value given the cell's count removes the funnel. It is a
change of variables, so the approximation affects only speed.
"""

import numpy as np

from berkson.models.exposures.normal.measured import is_additive_normal
from berkson.models.problem import Problem
from berkson.numerics.array_math import Parameters, Tensor

# With fewer cases a cell's likelihood is too far from normal to be a guide.
_LEAST_INFORMATION = 3


def has_informative_cells(problem: Problem) -> bool:
    """Say whether `add_guided_exposure` serves the model."""
    plain = problem.predictor.response.log_linear and problem.outcome.grouped
    if not (plain and not problem.further and is_additive_normal(problem.measured)):
        return False
    return bool(np.any(problem.outcome.cell_estimates()[1] >= _LEAST_INFORMATION))


def add_guided_exposure(problem: Problem, parameters: Parameters) -> Tensor:
    """Add the error model to the enclosing graph, and return the true exposure."""
    estimate, information = problem.outcome.cell_estimates()
    information = information * (information >= _LEAST_INFORMATION)
    slope = problem.predictor.effect(parameters, np.ones(estimate.size))

    def guide(mean: Tensor, sd: Tensor) -> tuple[Tensor, Tensor]:
        loading = slope * sd
        miss = estimate - problem.predictor(parameters, mean)
        precision = 1 + information * loading**2
        return information * loading * miss / precision, precision**-0.5

    assert is_additive_normal(problem.measured)
    return problem.measured.add_jointly(problem.priors, problem.data.index, "", (), guide)[0]
