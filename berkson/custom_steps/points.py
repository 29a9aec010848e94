"""Translate between PyMC's points, which hold transformed values, and the kernels' arrays."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pymc as pm
from scipy.special import expit, logit

from berkson.models.graph.assembler import graph_origin
from berkson.samplers.li.parameters import ParameterVector

type Point = dict[str, np.ndarray]


class PointCodec:
    """Reads and writes the variables of one graph, on their natural scale."""

    def __init__(self, graph: pm.Model) -> None:
        origin = graph_origin(graph)
        doses, varies = origin.cohort.doses, origin.cohort.doses.rho_varies
        own = [rv for rv in graph.free_RVs if rv.name in origin.variables]
        self._keys = {rv.name: graph.rvs_to_values[rv].name for rv in own}
        self._transforms = {rv.name: graph.rvs_to_transforms[rv] for rv in own}
        self._bounds: dict[str, tuple[Any, Any]] = {
            "theta": (0.0, origin.priors.theta.upper),
            "classical_share": (doses.share_low, doses.share_high),
            "rho": (doses.rho_low[varies], doses.rho_high[varies]),
        }
        # Where each variable sits in its part of ParameterVector.
        self._places: dict[str, Any] = {"theta": 0, "classical_share": 0, "rho": varies}

    @property
    def names(self) -> tuple[str, ...]:
        """The free variables that `Model.to_pymc` made."""
        return tuple(self._keys)

    def read(self, point: Point, name: str) -> np.ndarray:
        """Return a copy of one variable."""
        value, transform = np.array(point[self._keys[name]], float), self._transforms[name]
        if transform is None:
            return value
        if transform.name == "interval":
            low, high = self._bounds[name]
            return low + (high - low) * expit(value)
        return np.exp(value) if transform.name == "log" else transform.backward(value)

    def write(self, point: Point, values: dict[str, Any]) -> Point:
        """Return a new point. PyMC relies on the order of keys, and on the old arrays."""
        point = dict(point)
        for name, value in values.items():
            transform = self._transforms[name]
            if transform is None:
                pass
            elif transform.name == "interval":
                low, high = self._bounds[name]
                value = logit((value - low) / (high - low))
            else:
                value = np.log(value) if transform.name == "log" else transform.forward(value)
            point[self._keys[name]] = np.array(value)
        return point

    def read_parameters(self, point: Point, into: ParameterVector) -> None:
        """Set every parameter that the point holds."""
        for name in self._keys.keys() & into._fields:
            getattr(into, name)[self._places.get(name, ...)] = self.read(point, name)

    def select(self, parameters: ParameterVector, names: Iterable[str]) -> dict[str, Any]:
        """Return those of the named parameters that are free variables, in the graph's shapes."""
        return {
            name: getattr(parameters, name)[self._places.get(name, ...)]
            for name in names
            if name in self._keys and name in parameters._fields
        }
