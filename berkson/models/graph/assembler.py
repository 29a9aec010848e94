"""Build a Model in PyMC, and record what step methods need to know about the result."""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from berkson.data.errors import ModelError
from berkson.models.arrays import Cohort, PriorArrays, require_centered_form
from berkson.models.dimensions import person_labels
from berkson.models.exposures.grid.graph import add_summed_outcome
from berkson.models.exposures.grid.measured import GridErrors
from berkson.models.exposures.reconstructed.cohort import cohort_of, doses_of, prior_arrays_of
from berkson.models.exposures.reconstructed.graph import add_doses
from berkson.models.format1 import has_short_layout
from berkson.models.formula.design import within_groups
from berkson.models.graph.collapsed import add_collapsed_outcome, is_collapsible
from berkson.models.graph.guided import add_guided_exposure, has_telling_cells
from berkson.models.graph.gustafson import build_gibbs_graph
from berkson.models.graph.matched import has_expected_risks, observe_sets
from berkson.models.graph.several import add_several
from berkson.models.linear_model import is_conjugate
from berkson.models.priors.defaults import (
    exposure_spread,
    modifier_sizes,
    normal_arrays,
    theta2_size,
    theta_density,
)
from berkson.models.priors.graph import Orthogonalised, Rescaled, add_variable
from berkson.models.priors.theta_graph import add_theta, add_theta_above
from berkson.models.problem import Problem
from berkson.numerics.array_math import log_sum_exp


class GraphOrigin(NamedTuple):
    """What a graph was built from."""

    cohort: Cohort
    priors: PriorArrays
    centered: bool
    variables: frozenset[str]


def choose_graph(problem: Problem, centered: bool) -> pm.Model:
    """Return the graph that `Model.to_pymc` describes."""
    if has_short_layout(problem):
        return build_papers_graph(problem, centered)
    if centered and is_conjugate(problem):
        return build_gibbs_graph(problem)
    return build_graph(problem)


def build_graph(problem: Problem) -> pm.Model:
    """Return any model in PyMC, in a form that suits NUTS."""
    outcome, measured, index = problem.outcome, problem.measured, problem.data.index
    with pm.Model(coords={"person": person_labels(index)}) as graph:
        parameters = add_outcome_parameters(problem)
        if isinstance(measured, GridErrors):
            add_summed_outcome(problem, measured, parameters)
            return graph
        if is_collapsible(problem):
            add_collapsed_outcome(problem, parameters)
            return graph
        if problem.further:
            exposure, eta = add_several(problem, parameters)
        elif has_telling_cells(problem):
            exposure = add_guided_exposure(problem, parameters)
            eta = problem.predictor(parameters, exposure)
        else:
            exposure = measured.add_to_graph(problem.priors, index)
            eta = problem.predictor(parameters, exposure)
        residual_sd = parameters.get("residual_sd")
        if measured.has_realizations:
            each = outcome.log_likelihood(eta, residual_sd).sum(axis=-1)
            pm.Potential("outcome", log_sum_exp(each, 0)[0] - pt.log(exposure.shape[0]))
        elif has_expected_risks(problem):
            observe_sets(problem, parameters, exposure)
        else:
            outcome.observe(eta, residual_sd)
    graph._berkson_exposure = exposure
    return graph


def add_outcome_parameters(problem: Problem) -> dict[str, Any]:
    """Add the parameters of the outcome's model to the enclosing graph, and return them."""
    predictor, priors, effect = problem.predictor, problem.priors, problem.predictor.response.effect
    dims = {name: tuple(labels) or None for name, labels in predictor.dimensions.items()}
    for labels in predictor.dimensions.values():
        pm.modelcontext(None).add_coords(labels)
    parameters: dict[str, Any] = {}
    if "theta2" in dims:
        size = theta2_size(predictor, problem.outcome, problem.measured) / 4
        parameters["theta2"] = add_variable("theta2", priors["theta2"], dims["theta2"], size)
    if "modifier" in dims:
        names = [f"modifier[{term}]" for term in predictor.modifier_terms]
        mean, sd = normal_arrays(priors, names)
        size = modifier_sizes(predictor, problem.outcome, problem.measured) / 2
        parameters["modifier"] = pm.Normal(
            "modifier", mean, sd, dims=dims["modifier"], default_transform=Rescaled(size)
        )
    if predictor.additive:
        size = problem.outcome.scale / exposure_spread(problem.measured)
        parameters[effect] = add_variable(effect, priors[effect], dims[effect], size)
    else:
        prior = theta_density(priors["theta"], problem.measured)
        if predictor.highest is None:
            parameters["theta"] = add_theta(prior, dims["theta"])
        else:
            floor, unit = predictor.floor(parameters), problem.reported.mean()
            parameters["theta"] = add_theta_above(prior, floor, 1 / unit, dims["theta"])
    if "beta" in dims:
        parameters["beta"] = _add_coefficients(problem, parameters, dims["beta"])
    if "residual_sd" in priors:
        parameters["residual_sd"] = add_variable("residual_sd", priors["residual_sd"])
    return parameters


def _add_coefficients(problem: Problem, parameters: dict[str, Any], dims: Any) -> Any:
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
        default_transform=Orthogonalised(covariates / outcome.scale),
        initval=np.multiply.outer(outcome.null_predictor(), projection.sum(axis=0)),
    )
    return pm.Deterministic("beta", folded - shift, dims=dims)


def build_papers_graph(problem: Problem, centered: bool) -> pm.Model:
    """Return any of the four scenarios of Li et al. as a PyMC model."""
    cohort, priors, index = cohort_of(problem), prior_arrays_of(problem), problem.data.index
    if centered:
        require_centered_form(cohort.doses, "to_pymc(centered=False)")
    coords = {"coefficient": problem.design.coefficients, "person": person_labels(index)}
    with pm.Model(coords=coords) as graph:
        theta = add_theta(priors.theta)
        beta = pm.Normal(
            "beta",
            priors.beta_mean,
            priors.beta_sd,
            dims="coefficient",
            default_transform=None if centered else Orthogonalised(cohort.covariates),
        )
        dose = add_doses(cohort.doses, doses_of(problem).strata, index, problem.priors, centered)
        log_odds = pt.dot(cohort.covariates, beta) + pt.log1p(theta * dose)
        pm.Bernoulli(
            "outcome", logit_p=log_odds, observed=cohort.outcome.astype(int), dims="person"
        )
    graph._berkson_exposure = dose
    graph._berkson_origin = GraphOrigin(cohort, priors, centered, frozenset(graph.named_vars))
    return graph


def graph_origin(graph: pm.Model) -> GraphOrigin:
    """Return what `graph` was built from."""
    origin = getattr(graph, "_berkson_origin", None)
    if origin is None:
        raise ModelError(
            "berkson's step methods need the PyMC model that Model.to_pymc() returned, not a copy "
            "or one written by hand, for a binary outcome, a ReconstructedDose and "
            "response='err'. For any other model, use PyMC's own samplers."
        )
    return origin
