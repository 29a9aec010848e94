"""Additive errors in a table whose cells have enough cases to pin down their true exposures.

Standardised errors then form a funnel with the slope, whose tail NUTS misses without diverging.
Sampling each error about its approximate value given the cell's count removes the funnel. It is a
change of variables, so the approximation affects only speed.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from pytensor.tensor import TensorVariable

from berkson.models.exposures.normal_graph import add_true_values
from berkson.models.linear_model import is_additive_normal

if TYPE_CHECKING:
    from berkson.models.model import Model

# With fewer cases a cell's likelihood is too far from normal to be a guide.
_LEAST_INFORMATION = 3


def has_telling_cells(model: "Model") -> bool:
    """Say whether `add_guided_exposure` serves the model."""
    plain = model._response == "linear" and not model._further and model._outcome.grouped
    if not (plain and is_additive_normal(model._measured)):
        return False
    return bool(np.any(model._outcome.cell_estimates()[1] >= _LEAST_INFORMATION))


def add_guided_exposure(model: "Model", parameters: dict[str, Any]) -> TensorVariable:
    """Add the error model to the enclosing graph, and return the true exposure."""
    estimate, information = model._outcome.cell_estimates()
    information = information * (information >= _LEAST_INFORMATION)
    slope = model._predictor.effect(parameters, np.ones(estimate.size))

    def guide(mean: TensorVariable, sd: TensorVariable) -> tuple[Any, Any]:
        loading, miss = slope * sd, estimate - model._predictor(parameters, mean)
        precision = 1 + information * loading**2
        return information * loading * miss / precision, precision**-0.5

    measured: Any = model._measured
    return add_true_values(measured, model.priors, model._data.index, guide=guide)
