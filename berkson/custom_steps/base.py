"""What all of berkson's step methods have in common."""

from collections.abc import Collection, Sequence
from typing import ClassVar, Self

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from berkson.custom_steps.points import CohortCodec
from berkson.data.errors import ModelError
from berkson.models.graph.li import graph_origin


def added_terms(graph: pm.Model, built: Collection[str], variables: Collection[str]) -> list[str]:
    """Return the terms that the user has added to a graph and that depend on these variables."""
    own = {graph[name] for name in variables}
    return [
        term.name
        for term in (*graph.basic_RVs, *graph.potentials)
        if term.name not in built and term.owner
        if own & set(ancestors(term.owner.inputs, blockers=graph.basic_RVs))
    ]


class GraphStep(BlockedStep):
    """A step method that applies a kernel to fixed variables of a graph from `Model.to_pymc`."""

    def __new__(cls, *args: object, **kwargs: object) -> Self:
        """Bypass BlockedStep's version, which would pickle the whole graph for every worker."""
        step = object.__new__(cls)
        step.stats_dtypes = [{name: kind for name, (kind, _) in cls.stats_dtypes_shapes.items()}]
        return step

    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[str, object]]:
        return (), {}

    def __init__(
        self,
        vars: Sequence[TensorVariable] | None = None,
        *,
        model: pm.Model | None = None,
        rng: np.random.Generator | int | None = None,
    ) -> None:
        graph, step = pm.modelcontext(model), type(self).__name__
        names, built = self._attach(graph)
        own = [graph[name] for name in names]
        self.vars = [graph.rvs_to_values[rv] for rv in own]
        if vars is not None:
            given = vars if isinstance(vars, Sequence) else [vars]
            if {graph.rvs_to_values.get(var, var) for var in given} != set(self.vars):
                raise ModelError(f"{step} updates {own} and nothing else. Leave out `vars`.")
        if added := added_terms(graph, built, names):
            raise ModelError(
                f"{step} would ignore {added[0]!r}, which was added to the model and depends on "
                "what it updates. Leave this step out, and PyMC will use NUTS instead."
            )
        self.setup_chain(np.random.default_rng(rng), 0, 0)

    def _attach(self, graph: pm.Model) -> tuple[Sequence[str], Collection[str]]:
        """Take what is needed. Return the variables to update, and all that berkson built."""
        raise NotImplementedError

    def setup_chain(self, rng: np.random.Generator, tune: int, draws: int) -> None:
        """Start a chain afresh: chains run in sequence share one instance."""
        super().setup_chain(rng, tune, draws)
        self.tune = tune > 0


class KernelStep(GraphStep):
    """A step for the model of Li et al."""

    centered: ClassVar[bool] = True
    # The variable that the step updates; None for all of them.
    variable: ClassVar[str | None] = None

    def _attach(self, graph: pm.Model) -> tuple[Sequence[str], Collection[str]]:
        origin, step = graph_origin(graph), type(self).__name__
        if origin.centered != self.centered:
            raise ModelError(f"{step} needs the graph from to_pymc(centered={self.centered}).")
        self.cohort, self.priors = origin.cohort, origin.priors
        self.codec = CohortCodec(graph)
        if self.variable not in (None, *self.codec.names):
            raise ModelError(f"{step} updates {self.variable!r}, which is not free in this model.")
        return [self.variable] if self.variable else self.codec.names, origin.variables
