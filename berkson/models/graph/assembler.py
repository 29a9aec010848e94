"""Build a Problem in PyMC: from each part's own piece, or in a form that step methods need."""

import pymc as pm

from berkson.models.dimensions import person_labels
from berkson.models.exposures.joint import in_order
from berkson.models.format1 import has_short_layout
from berkson.models.graph.collapsed import add_collapsed_outcome, is_collapsible
from berkson.models.graph.guided import add_guided_exposure, has_informative_cells
from berkson.models.graph.gustafson import build_gibbs_graph
from berkson.models.graph.li import build_papers_graph
from berkson.models.graph.matched import has_expected_risks, observe_sets
from berkson.models.graph.parameters import add_outcome_parameters
from berkson.models.linear_model import is_conjugate
from berkson.models.problem import Problem
from berkson.numerics.array_math import Parameters, Tensor


def _has_papers_form(problem: Problem) -> bool:
    return has_short_layout(problem) and not problem.measured.common_log_gsd


# Whether the form is centred, the models that have it, and how to build it.
_FORMS = (
    (True, _has_papers_form, lambda problem: build_papers_graph(problem, centered=True)),
    (False, _has_papers_form, lambda problem: build_papers_graph(problem, centered=False)),
    (True, is_conjugate, build_gibbs_graph),
)


def choose_graph(problem: Problem, centered: bool) -> pm.Model:
    """Return the graph that `Model.to_pymc` describes."""
    for is_centered, serves, build in _FORMS:
        if is_centered == bool(centered) and serves(problem):
            return build(problem)
    return build_graph(problem)


def build_graph(problem: Problem) -> pm.Model:
    """Return any model in PyMC, in a form that suits NUTS."""
    with pm.Model(coords={"person": person_labels(problem.data.index)}) as graph:
        parameters = add_outcome_parameters(problem)
        if problem.measured.summed_out:
            _add_summed_outcome(problem, parameters)
            return graph
        add_outcome = add_collapsed_outcome if is_collapsible(problem) else _add_sampled_outcome
        true = add_outcome(problem, parameters)
    graph._berkson_exposure = true[""]
    graph._berkson_further = {
        f"{each.prefix}true_exposure": true[each.prefix] for each in problem.further
    }
    return graph


def _add_summed_outcome(problem: Problem, parameters: Parameters) -> None:
    outcome = problem.outcome

    def log_likelihood(exposure: Tensor) -> Tensor:
        eta = problem.predictor(parameters, exposure)
        return outcome.log_likelihood(eta, *outcome.own_values(parameters))

    problem.measured.add_summed_outcome(problem.priors, outcome, log_likelihood)


def _add_sampled_outcome(problem: Problem, parameters: Parameters) -> dict[str, Tensor]:
    """Add the errors and the outcome, and return the true values by their variables' prefixes."""
    true: dict[str, Tensor] = {}
    if has_informative_cells(problem):
        true[""] = add_guided_exposure(problem, parameters)
    else:
        priors, index = problem.priors, problem.data.index
        earlier: list[Tensor] = []
        for _, measured, prefix in in_order(problem.exposures):
            true[prefix], regressor = measured.add_jointly(priors, index, prefix, earlier)
            earlier.append(regressor)
    if has_expected_risks(problem):
        observe_sets(problem, parameters, true[""])
    else:
        outcome = problem.outcome
        given = {**pm.modelcontext(None).named_vars, **parameters}
        outcome.observe(problem.eta(given, true), *outcome.own_values(parameters))
    return true
