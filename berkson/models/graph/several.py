"""Several error-prone variables in PyMC."""

from typing import Any

import pymc as pm
from pytensor.tensor import TensorVariable

from berkson.models.exposures.normal.graph import add_true_values
from berkson.models.exposures.normal.measured import NormalErrors
from berkson.models.further import ErrorProne, in_order
from berkson.models.problem import Problem


def add_several(
    problem: Problem, parameters: dict[str, Any]
) -> tuple[TensorVariable, TensorVariable]:
    """Add every error model to the enclosing graph, and return the first exposure and eta."""
    priors, index, true = problem.priors, problem.data.index, {}
    earlier: list[TensorVariable] = []
    for _, measured, prefix in in_order(
        [ErrorProne(problem.exposure, problem.measured), *problem.further]
    ):
        if type(measured) is NormalErrors:
            working = add_true_values(measured, priors, index, prefix, earlier)
            true[prefix] = measured.natural(working)
        else:
            working = true[prefix] = measured.add_to_graph(priors, index)
        earlier.append(working)
    further = {f"{each.prefix}true_exposure": true[each.prefix] for each in problem.further}
    pm.modelcontext(None)._berkson_further = further
    return true[""], predictor_at(problem, parameters, true)


def predictor_at(
    problem: Problem, parameters: dict[str, Any], true: dict[str, TensorVariable]
) -> TensorVariable:
    """Return eta at true values that are given by their variables' prefixes."""
    eta = problem.predictor(parameters, true[""])
    for j, (_, measured, prefix) in enumerate(problem.further, -len(problem.further)):
        eta += parameters["beta"][..., j, None] * (true[prefix] - measured.reported)
    return eta
