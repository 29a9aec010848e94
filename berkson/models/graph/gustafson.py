"""A Gaussian outcome with classical error in PyMC, in the form that Gibbs steps sample."""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from berkson.models.dimensions import person_labels
from berkson.models.linear_model import (
    VARIANCES,
    LinearModel,
    linear_model,
    parameter_labels,
    places,
)
from berkson.models.priors.graph import add_variable
from berkson.models.problem import Problem


class GibbsOrigin(NamedTuple):
    """What a graph from `build_gibbs_graph` was built from."""

    data: LinearModel
    variables: frozenset[str]


def build_gibbs_graph(problem: Problem) -> pm.Model:
    """Return a conjugate model with its true exposures as variables (Gustafson, 4.7 and 4.8)."""
    measured: Any = problem.measured
    data, classical, labels = linear_model(problem), measured.classical, parameter_labels(problem)
    people, unknown = person_labels(problem.data.index), np.flatnonzero(~classical.known)
    with pm.Model(coords={"person": people}) as graph:
        parameters = {}
        for name, place in places(data).items():
            if name in VARIANCES:
                parameters[name] = add_variable(name, problem.priors[name])
                continue
            graph.add_coords(labels[name])
            mean, sd = (np.pad(x, (0, 3))[place] for x in (data.prior_mean, data.prior_sd))
            parameters[name] = pm.Normal(name, mean, sd, dims=tuple(labels[name]) or None)
        expected, spread = classical.expected(parameters), parameters["exposure_sd"]
        true = pt.as_tensor(classical.best)
        if unknown.size:
            graph.add_coord("uncertain_person", people[unknown])
            true = true[unknown].set(
                pm.Normal(
                    "true_exposure",
                    expected[unknown],
                    spread,
                    dims="uncertain_person",
                    initval=measured.values[unknown],
                )
            )
        if (known := np.flatnonzero(classical.known)).size:
            graph.add_coord("validated_person", people[known])
            observed = classical.true[known]
            pm.Normal(
                "validated", expected[known], spread, observed=observed, dims="validated_person"
            )
        error = classical.error_variance(parameters)
        squares = classical.within + classical.counts * (classical.means - true) ** 2
        terms = classical.counts * pt.log(2 * np.pi * error) + squares / error
        pm.Potential("measurements", -terms.sum() / 2)
        problem.outcome.observe(problem.predictor(parameters, true), parameters["residual_sd"])
    graph._berkson_gibbs = GibbsOrigin(data, frozenset(graph.named_vars))
    return graph
