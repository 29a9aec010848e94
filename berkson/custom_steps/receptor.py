"""The Gibbs sampler of Park et al. (2015, appendix C) as PyMC step methods."""

from collections.abc import Collection
from typing import ClassVar

import pymc as pm

from berkson.custom_steps.base import GraphStep, added_terms
from berkson.custom_steps.points import Point, PointCodec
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


class ReceptorGibbs(GraphStep):
    """Update one block of a receptor model from its full conditional."""

    name = "berkson_receptor_gibbs"
    stats_dtypes_shapes: ClassVar[dict] = {}

    def __init__(self, graph: pm.Model, update: int, variables: list[str]) -> None:
        self.update, self.own = update, variables
        super().__init__(model=graph)

    def _attach(self, graph: pm.Model) -> tuple[list[str], Collection[str]]:
        self.days, self.priors, _, built = graph._berkson_receptor
        self.codec = PointCodec(graph, built)
        return self.own, built

    def step(self, point: Point) -> tuple[Point, list[dict[str, float]]]:
        """Update this step's variables."""
        values = {name: self.codec.read(point, name) for name in self.codec.names}
        state, contributions = state_of_graph(values, self.days), values[_CONTRIBUTION].T.copy()
        chain.gibbs_sweep(self.days, self.priors, state, contributions, self.rng, self.update)
        values = {**graph_values(state, self.days), _CONTRIBUTION: contributions.T.copy()}
        return self.codec.write(point, {name: values[name] for name in self.own}), [{}]


def receptor_steps(model: pm.Model | None = None) -> list[ReceptorGibbs]:
    """Return the Gibbs sampler of Park et al., one step for each block of variables.

    Parameters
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
    steps = []
    for update, names in _VARIABLES.items():
        own = [name for name in names if name in origin.variables]
        if own and not added_terms(graph, origin.variables, own):
            steps.append(ReceptorGibbs(graph, update, own))
    return steps
