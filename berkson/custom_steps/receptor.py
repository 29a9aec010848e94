"""The Gibbs sampler of Park et al. (2015, appendix C) as PyMC step methods."""

from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors

from berkson.custom_steps.base import KernelStep
from berkson.custom_steps.points import Point
from berkson.data.errors import ModelError
from berkson.samplers.receptor import chain
from berkson.samplers.receptor.state import graph_values, state_of_graph

_CONTRIBUTION = "working_contribution"
_VARIABLES = {
    chain.CONTRIBUTIONS: (_CONTRIBUTION,),
    chain.VARIANCES: ("working_sigma2", "working_outcome_sigma2"),
    chain.PRECISION: ("bartlett_diagonal", "bartlett_below"),
    chain.MU: ("working_mu",),
    chain.PROFILES: ("working_profile",),
    chain.EFFECTS: ("working_effect",),
    chain.COEFFICIENTS: ("working_beta",),
}


class ReceptorGibbs(KernelStep):
    """Update one block of a receptor model from its full conditional."""

    name = "berkson_receptor_gibbs"
    stats_dtypes_shapes: ClassVar[dict] = {}

    def __init__(self, graph: pm.Model, update: int) -> None:
        origin = graph._berkson_receptor
        self.days, self.receptor_priors, self.update = origin.days, origin.priors, update
        free = [rv for rv in graph.free_RVs if rv.name in origin.variables]
        self.keys = {rv.name: graph.rvs_to_values[rv].name for rv in free}
        self.logged = {rv.name for rv in free if graph.rvs_to_transforms[rv] is not None}
        self.own = [name for name in _VARIABLES[update] if name in self.keys]
        self.vars = [graph.rvs_to_values[graph[name]] for name in self.own]
        self.setup_chain(np.random.default_rng(), 0, 0)

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        """Update this step's variables."""
        values = {
            name: np.exp(point[key]) if name in self.logged else point[key]
            for name, key in self.keys.items()
        }
        state, contributions = state_of_graph(values, self.days), values[_CONTRIBUTION].T.copy()
        chain.gibbs_sweep(
            self.days, self.receptor_priors, state, contributions, self.rng, self.update
        )
        values = {**graph_values(state, self.days), _CONTRIBUTION: contributions.T.copy()}
        point = dict(point)
        for name in self.own:
            value = np.log(values[name]) if name in self.logged else values[name]
            point[self.keys[name]] = np.asarray(value)
        return point, [{}]


def receptor_steps(model: pm.Model | None = None) -> list[ReceptorGibbs]:
    """Return the Gibbs sampler of Park et al., one step for each block of variables.

    ParameterVector
    ----------
    model : pymc.Model, optional
        From `ReceptorModel.to_pymc`. The default is the model in context. If you have added terms
        to it, the steps whose variables they depend on are left out, and PyMC uses NUTS for those.

    Returns
    -------
    list
        For ``pm.sample(step=...)``.
    """
    graph = pm.modelcontext(model)
    origin = getattr(graph, "_berkson_receptor", None)
    if origin is None or not origin.centered:
        raise ModelError(
            "receptor_steps needs the PyMC model that ReceptorModel.to_pymc(centered=True) "
            "returned. For any other model, use PyMC's own samplers."
        )
    added = [
        term for term in graph.basic_RVs + graph.potentials if term.name not in origin.variables
    ]
    inputs = [part for term in added if term.owner for part in term.owner.inputs]
    affected = {variable.name for variable in ancestors(inputs, blockers=graph.basic_RVs)}
    steps = [ReceptorGibbs(graph, update) for update in _VARIABLES]
    return [step for step in steps if step.own and not affected & set(step.own)]
