"""Translate between PyMC's points, which hold transformed values, and the kernels' arrays."""

from collections.abc import Collection, Mapping

import numpy as np
import pymc as pm
from scipy.special import expit, logit

from berkson.models.graph.li import graph_origin
from berkson.samplers.li.parameters import ParameterVector

type Point = dict[str, np.ndarray]


class PointCodec:
    """Reads and writes the free variables that berkson `built`, on their natural scale."""

    def __init__(self, graph: pm.Model, built: Collection[str]) -> None:
        own = [rv for rv in graph.free_RVs if rv.name in built]
        self.built = built
        self._keys = {rv.name: graph.rvs_to_values[rv].name for rv in own}
        self._transforms = {rv.name: graph.rvs_to_transforms[rv] for rv in own}
        self._bounds: dict[str, tuple[np.ndarray | float, np.ndarray | float]] = {}
        self.names = tuple(self._keys)

    def read(self, point: Point, name: str) -> np.ndarray:
        """Return a copy of one variable."""
        value, transform = np.array(point[self._keys[name]], float), self._transforms[name]
        if transform is None:
            return value
        if transform.name == "interval":
            low, high = self._bounds[name]
            return low + (high - low) * expit(value)
        return np.exp(value) if transform.name == "log" else transform.backward(value)

    def write(self, point: Point, values: Mapping[str, np.ndarray]) -> Point:
        """Return a new point. PyMC relies on the order of keys, and on the old arrays."""
        point = dict(point)
        for name, value in values.items():
            transform = self._transforms[name]
            if transform is not None and transform.name == "interval":
                low, high = self._bounds[name]
                value = logit((value - low) / (high - low))
            elif transform is not None:
                value = np.log(value) if transform.name == "log" else transform.forward(value)
            point[self._keys[name]] = np.array(value)
        return point


class CohortCodec(PointCodec):
    """That of the model of Li et al."""

    def __init__(self, graph: pm.Model) -> None:
        origin = graph_origin(graph)
        super().__init__(graph, origin.variables)
        doses, varies = origin.cohort.doses, origin.cohort.doses.rho_varies
        self._bounds = {
            "theta": (0.0, origin.priors.theta.upper),
            "classical_share": (doses.share_low, doses.share_high),
            "rho": (doses.rho_low[varies], doses.rho_high[varies]),
        }
        # Where each free parameter sits in its part of a ParameterVector.
        places = {"theta": 0, "classical_share": 0, "rho": varies}
        self._places = {n: places.get(n, ...) for n in self.names if n in ParameterVector._fields}

    def read_parameters(self, point: Point, into: ParameterVector) -> None:
        """Set every parameter that the point holds."""
        for name, place in self._places.items():
            getattr(into, name)[place] = self.read(point, name)

    def select(self, parameters: ParameterVector) -> dict[str, np.ndarray]:
        """Return the parameters that are free variables, in the graph's shapes."""
        return {name: getattr(parameters, name)[place] for name, place in self._places.items()}
