"""The parameters of the outcome's model in PyMC."""

import numpy as np
import pymc as pm

from berkson.models.formula.design import within_groups
from berkson.models.priors import graph
from berkson.models.priors.defaults import (
    exposure_spread,
    mean_unit_excess,
    modifier_sizes,
    theta2_size,
    theta_density,
)
from berkson.models.priors.distributions import normal_arrays
from berkson.models.problem import Problem
from berkson.numerics.array_math import Tensor


def add_outcome_parameters(problem: Problem) -> dict[str, Tensor]:
    """Add the parameters of the outcome's model to the enclosing graph, and return them."""
    predictor, priors = problem.predictor, problem.priors
    effect = predictor.response.effect
    dims = {name: tuple(labels) or None for name, labels in predictor.dimensions.items()}
    for labels in predictor.dimensions.values():
        pm.modelcontext(None).add_coords(labels)
    parameters: dict[str, Tensor] = {}
    if "theta2" in dims:
        size = theta2_size(predictor, problem.outcome, problem.measured) / 4
        parameters["theta2"] = graph.add_variable("theta2", priors["theta2"], dims["theta2"], size)
    if "modifier" in dims:
        mean, sd = normal_arrays(priors, predictor.modifier_rows)
        size = modifier_sizes(predictor, problem.outcome, problem.measured) / 2
        parameters["modifier"] = pm.Normal(
            "modifier", mean, sd, dims=dims["modifier"], default_transform=graph.Rescaled(size)
        )
    if predictor.additive:
        size = problem.outcome.scale / exposure_spread(problem.measured)
        parameters[effect] = graph.add_variable(effect, priors[effect], dims[effect], size)
    else:
        prior = theta_density(priors["theta"], predictor.response, problem.measured)
        if predictor.highest is None:
            parameters["theta"] = graph.add_theta(priors["theta"], prior, dims["theta"])
        else:
            floor = predictor.floor(parameters)
            unit = mean_unit_excess(predictor, problem.measured)
            parameters["theta"] = graph.add_theta_above(prior, floor, 1 / unit, dims["theta"])
    if "beta" in dims:
        parameters["beta"] = _add_coefficients(problem, parameters, dims["beta"])
    for name in problem.outcome.parameters:
        parameters[name] = graph.add_variable(name, priors[name])
    return parameters


def _add_coefficients(problem: Problem, parameters: dict[str, Tensor], dims: graph.Dims) -> Tensor:
    """Sample them with the exposure's effect folded in, which takes away their ridge with it."""
    predictor, outcome = problem.predictor, problem.outcome
    covariates = predictor.covariates
    if outcome.groups is not None:
        covariates = within_groups(covariates, outcome.groups)
    projection = np.linalg.pinv(covariates).T
    shift = predictor.effect(parameters, problem.reported) @ projection
    mean, sd = normal_arrays(problem.priors, predictor.coefficients)
    folded = pm.Normal(
        "folded_beta",
        mean + shift,
        sd,
        dims=dims,
        default_transform=graph.Orthogonalised(covariates / outcome.scale),
        initval=np.multiply.outer(outcome.null_predictor(), projection.sum(axis=0)),
    )
    return pm.Deterministic("beta", folded - shift, dims=dims)
