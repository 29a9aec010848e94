"""Several error-prone variables in PyMC."""

from typing import TYPE_CHECKING, Any

import pymc as pm
from pytensor.tensor import TensorVariable

from berkson.models.exposures.normal_errors import NormalErrors
from berkson.models.exposures.normal_graph import add_true_values
from berkson.models.further import ErrorProne, in_order

if TYPE_CHECKING:
    from berkson.models.model import Model


def add_several(
    model: "Model", parameters: dict[str, Any]
) -> tuple[TensorVariable, TensorVariable]:
    """Add every error model to the enclosing graph, and return the first exposure and eta."""
    priors, index, true = model.priors, model._data.index, {}
    earlier: list[TensorVariable] = []
    for _, measured, prefix in in_order(
        [ErrorProne(model.exposure, model._measured), *model._further]
    ):
        if type(measured) is NormalErrors:
            working = add_true_values(measured, priors, index, prefix, earlier)
            true[prefix] = measured.natural(working)
        else:
            working = true[prefix] = measured.add_to_graph(priors, index)
        earlier.append(working)
    further = {f"{each.prefix}true_exposure": true[each.prefix] for each in model._further}
    pm.modelcontext(None)._berkson_further = further
    return true[""], predictor_at(model, parameters, true)


def predictor_at(
    model: "Model", parameters: dict[str, Any], true: dict[str, TensorVariable]
) -> TensorVariable:
    """Return eta at true values that are given by their variables' prefixes."""
    eta = model._predictor(parameters, true[""])
    for j, (_, measured, prefix) in enumerate(model._further, -len(model._further)):
        eta += parameters["beta"][..., j, None] * (true[prefix] - measured.reported)
    return eta
