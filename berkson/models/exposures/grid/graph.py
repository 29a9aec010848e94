"""An exposure on a grid in PyMC."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from berkson.data.errors import ModelError
from berkson.models.dimensions import person_labels
from berkson.models.exposures.grid.measured import GridErrors, grid_refusal
from berkson.models.priors.distributions import InverseGamma
from berkson.models.priors.graph import add_variable
from berkson.models.problem import Problem
from berkson.numerics.array_math import log_sum_exp

_REVERSE_COEFFICIENT_SD = 5


class _SoftSquareRoot(Transform):
    """The log of a small count and the square root of a large one, whose SD is then constant.

    On the log scale alone the curvature grows with the count, and NUTS diverges.
    """

    name = "root"
    ndim_supp = 0

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.sqrt(value) + pt.log1mexp(-pt.sqrt(value))

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.softplus(value) ** 2

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(2 * pt.softplus(value)) - pt.softplus(-value)


def add_summed_outcome(
    problem: Problem, measured: GridErrors, parameters: Mapping[str, Any]
) -> None:
    """Add the error model and the outcome, with each row's point summed out."""
    if reason := grid_refusal("sample", compared=problem.outcome.groups is not None):
        raise ModelError(reason)
    joint = measured.log_joint(_add_parameters(measured, problem.priors))
    eta = problem.predictor(parameters, pt.as_tensor(measured.exposures().copy()))
    joint += problem.outcome.log_likelihood(eta, parameters.get("residual_sd"))
    pm.Potential("outcome", log_sum_exp(joint, 0).sum())


def add_grid_values(
    measured: GridErrors, priors: Mapping[str, Any], index: pd.Index
) -> TensorVariable:
    """Add the error model with each row's point as a discrete variable, for any outcome model."""
    joint = measured.log_joint(_add_parameters(measured, priors))
    marginal = log_sum_exp(joint, 0)
    pm.Potential("measurements", marginal.sum())
    pm.modelcontext(None).add_coord("grid_person", person_labels(index))
    point = pm.Categorical("point", pt.exp(joint - marginal).T, dims="grid_person")
    return pt.as_tensor(measured.exposures().copy())[point, np.arange(len(index))]


def _add_parameters(measured: GridErrors, priors: Mapping[str, Any]) -> dict[str, Any]:
    graph, points = pm.modelcontext(None), measured.points
    parameters = {}
    if measured.measurements.sd is None:
        parameters["error_sd"] = add_variable("error_sd", priors["error_sd"])
    # Normalised gammas are Dirichlet and independent of their total, whose distribution can
    # therefore be chosen freely. Held near the number of rows, it makes each mass like a count.
    graph.add_coord("grid_point", points)
    rows = measured.reported.size
    mass = pm.Gamma(
        "grid_mass",
        measured.stated.concentration,
        1,
        dims="grid_point",
        default_transform=_SoftSquareRoot(),
        initval=np.full(points.size, rows / points.size),
    )
    pm.Potential("grid_total", rows * pt.log(mass.sum() / rows) + rows)
    parameters["log_weights"] = pt.log(mass) - pt.log(mass.sum())
    weight = pm.Deterministic("grid_weight", mass / mass.sum(), dims="grid_point")
    mean = pm.Deterministic("true_mean", weight @ points)
    pm.Deterministic("true_sd", pt.sqrt(weight @ (points - mean) ** 2))
    if (reverse := measured.reverse) is not None:
        parameters["reverse_coefficients"] = pm.Normal(
            "reverse_coefficients", 0, _REVERSE_COEFFICIENT_SD, shape=reverse.size
        )
        if linear := [
            name for name, two in zip(reverse.names, reverse.binary, strict=True) if not two
        ]:
            graph.add_coord("linear_covariate", linear)
            parameters["reverse_noise"] = add_variable(
                "reverse_noise", InverseGamma.unit_information(1), "linear_covariate"
            )
        graph.add_coord("reverse_covariate", reverse.names)
        pm.Deterministic("reverse_slope", reverse.slopes(parameters), dims="reverse_covariate")
    return parameters
