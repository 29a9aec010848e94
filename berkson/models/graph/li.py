"""The model of Li et al. in PyMC, in the forms that its step methods sample."""

from typing import NamedTuple

import pymc as pm
import pytensor.tensor as pt

from berkson.data.errors import ModelError
from berkson.models.arrays import Cohort, PriorArrays, require_centered_form
from berkson.models.dimensions import person_labels
from berkson.models.exposures.reconstructed.cohort import cohort_of, doses_of, prior_arrays_of
from berkson.models.exposures.reconstructed.graph import add_doses
from berkson.models.priors.graph import Orthogonalised, add_theta
from berkson.models.problem import Problem


class GraphOrigin(NamedTuple):
    """What a graph was built from."""

    cohort: Cohort
    priors: PriorArrays
    centered: bool
    variables: frozenset[str]


def build_papers_graph(problem: Problem, centered: bool) -> pm.Model:
    """Return any of the four scenarios of Li et al. as a PyMC model."""
    cohort, priors, index = cohort_of(problem), prior_arrays_of(problem), problem.data.index
    if centered:
        require_centered_form(cohort.doses, "to_pymc(centered=False)")
    coords = {"coefficient": problem.design.coefficients, "person": person_labels(index)}
    with pm.Model(coords=coords) as graph:
        theta = add_theta(problem.priors["theta"], priors.theta)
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
