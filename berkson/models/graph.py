"""Build a Model in PyMC, and record what step methods need to know about the result."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from berkson.data.errors import ModelError
from berkson.models.array_math import log_sum_exp
from berkson.models.arrays import Cohort, PriorArrays, require_centered_form
from berkson.models.collapsed_graph import add_collapsed_outcome, is_collapsible
from berkson.models.default_priors import (
    exposure_spread,
    modifier_sizes,
    normal_arrays,
    theta2_size,
    theta_density,
)
from berkson.models.design import within_groups
from berkson.models.dimensions import person_labels
from berkson.models.dose_graph import add_doses
from berkson.models.exposures.grid_errors import GridErrors
from berkson.models.exposures.grid_graph import add_summed_outcome
from berkson.models.further_graph import add_several
from berkson.models.grouped_graph import add_guided_exposure, has_telling_cells
from berkson.models.linear_graph import build_gibbs_graph
from berkson.models.linear_model import is_conjugate
from berkson.models.matched_graph import has_expected_risks, observe_sets
from berkson.models.prior_graph import Orthogonalised, Rescaled, add_variable
from berkson.models.theta_graph import add_theta, add_theta_above

if TYPE_CHECKING:
    from berkson.models.model import Model


class GraphOrigin(NamedTuple):
    """What a graph was built from."""

    cohort: Cohort
    priors: PriorArrays
    centered: bool
    variables: frozenset[str]


def choose_graph(model: "Model", centered: bool) -> pm.Model:
    """Return the graph that `Model.to_pymc` describes."""
    if model._is_papers:
        return build_papers_graph(model, centered)
    if centered and is_conjugate(model):
        return build_gibbs_graph(model)
    return build_graph(model)


def build_graph(model: "Model") -> pm.Model:
    """Return any model in PyMC, in a form that suits NUTS."""
    outcome, measured, index = model._outcome, model._measured, model._data.index
    with pm.Model(coords={"person": person_labels(index)}) as graph:
        parameters = add_outcome_parameters(model)
        if isinstance(measured, GridErrors):
            add_summed_outcome(model, measured, parameters)
            return graph
        if is_collapsible(model):
            add_collapsed_outcome(model, parameters)
            return graph
        if model._further:
            exposure, eta = add_several(model, parameters)
        elif has_telling_cells(model):
            exposure = add_guided_exposure(model, parameters)
            eta = model._predictor(parameters, exposure)
        else:
            exposure = measured.add_to_graph(model.priors, index)
            eta = model._predictor(parameters, exposure)
        residual_sd = parameters.get("residual_sd")
        if measured.has_realizations:
            each = outcome.log_likelihood(eta, residual_sd).sum(axis=-1)
            pm.Potential("outcome", log_sum_exp(each, 0)[0] - pt.log(exposure.shape[0]))
        elif has_expected_risks(model):
            observe_sets(model, parameters, exposure)
        else:
            outcome.observe(eta, residual_sd)
    graph._berkson_exposure = exposure
    return graph


def add_outcome_parameters(model: "Model") -> dict[str, Any]:
    """Add the parameters of the outcome's model to the enclosing graph, and return them."""
    predictor, priors, effect = model._predictor, model.priors, model._predictor.response.effect
    dims = {name: tuple(labels) or None for name, labels in predictor.dimensions.items()}
    for labels in predictor.dimensions.values():
        pm.modelcontext(None).add_coords(labels)
    parameters: dict[str, Any] = {}
    if "theta2" in dims:
        size = theta2_size(predictor, model._outcome, model._measured) / 4
        parameters["theta2"] = add_variable("theta2", priors["theta2"], dims["theta2"], size)
    if "modifier" in dims:
        names = [f"modifier[{term}]" for term in predictor.modifier_terms]
        mean, sd = normal_arrays(priors, names)
        size = modifier_sizes(predictor, model._outcome, model._measured) / 2
        parameters["modifier"] = pm.Normal(
            "modifier", mean, sd, dims=dims["modifier"], default_transform=Rescaled(size)
        )
    if predictor.additive:
        size = model._outcome.scale / exposure_spread(model._measured)
        parameters[effect] = add_variable(effect, priors[effect], dims[effect], size)
    else:
        prior = theta_density(priors["theta"], model._measured)
        if predictor.highest is None:
            parameters["theta"] = add_theta(prior, dims["theta"])
        else:
            floor, unit = predictor.floor(parameters), model._reported_dose.mean()
            parameters["theta"] = add_theta_above(prior, floor, 1 / unit, dims["theta"])
    if "beta" in dims:
        parameters["beta"] = _add_coefficients(model, parameters, dims["beta"])
    if "residual_sd" in priors:
        parameters["residual_sd"] = add_variable("residual_sd", priors["residual_sd"])
    return parameters


def _add_coefficients(model: "Model", parameters: dict[str, Any], dims: Any) -> Any:
    """Sample them with the exposure's effect folded in, which takes away their ridge with it."""
    predictor, outcome = model._predictor, model._outcome
    covariates = predictor.covariates
    if outcome.groups is not None:
        covariates = within_groups(covariates, outcome.groups)
    projection = np.linalg.pinv(covariates).T
    shift = predictor.effect(parameters, model._reported_dose) @ projection
    mean, sd = normal_arrays(model.priors, predictor.coefficients)
    folded = pm.Normal(
        "folded_beta",
        mean + shift,
        sd,
        dims=dims,
        default_transform=Orthogonalised(covariates / outcome.scale),
        initval=np.multiply.outer(outcome.null_predictor(), projection.sum(axis=0)),
    )
    return pm.Deterministic("beta", folded - shift, dims=dims)


def build_papers_graph(model: "Model", centered: bool) -> pm.Model:
    """Return any of the four scenarios of Li et al. as a PyMC model."""
    cohort, priors, index = model._cohort, model._prior_arrays, model._data.index
    if centered:
        require_centered_form(cohort.doses, "to_pymc(centered=False)")
    coords = {"coefficient": model._design.coefficients, "person": person_labels(index)}
    with pm.Model(coords=coords) as graph:
        theta = add_theta(priors.theta)
        beta = pm.Normal(
            "beta",
            priors.beta_mean,
            priors.beta_sd,
            dims="coefficient",
            default_transform=None if centered else Orthogonalised(cohort.covariates),
        )
        dose = add_doses(cohort.doses, model._strata, index, model.priors, centered)
        log_odds = pt.dot(cohort.covariates, beta) + pt.log1p(theta * dose)
        pm.Bernoulli(
            "outcome", logit_p=log_odds, observed=cohort.outcome.astype(int), dims="person"
        )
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
