"""The Gibbs sampler of Gustafson (2004, section 4.11.1) as PyMC step methods."""

from collections.abc import Callable, Collection
from typing import ClassVar

import numpy as np
import pymc as pm

from berkson.custom_steps.base import GraphStep
from berkson.custom_steps.points import Point, PointCodec
from berkson.data.errors import ModelError
from berkson.models.graph.gustafson import GibbsOrigin
from berkson.models.linear_model import VARIANCES, LinearModel, places
from berkson.samplers.gustafson import gibbs
from berkson.samplers.gustafson.start import dispersed_point, rough_posterior

_TRUE = "true_exposure"


class GibbsCodec(PointCodec):
    """Translates between PyMC's points and the kernels' point and true exposures."""

    def __init__(self, graph: pm.Model) -> None:
        origin: GibbsOrigin | None = getattr(graph, "_berkson_gibbs", None)
        if origin is None:
            raise ModelError(
                "These Gibbs steps need the PyMC model that Model.to_pymc() returned for a "
                "Gaussian outcome, one additive ClassicalError and a linear response with a normal "
                "prior. For any other model, use PyMC's own samplers."
            )
        super().__init__(graph, origin.variables)
        self.data = origin.data
        self._places, self._unknown = places(self.data), self.data.noise > 0
        # Each parameter's free variable: for an SD with an inverse gamma prior, its square.
        self.variables = {
            name: f"{name}_squared" if f"{name}_squared" in self.built else name
            for name in (*self._places, _TRUE)
            if name in self.built
        }

    def _power(self, name: str) -> float:
        """Return the power of PyMC's variable that is the variance."""
        return 2.0 if self.variables[name] == name else 1.0

    def read_state(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """Return the kernels' point and everyone's true exposure."""
        values, true = np.zeros(self.data.prior_sd.size + 3), self.data.best.copy()
        for name, place in self._places.items():
            value = self.read(point, self.variables[name])
            values[place] = self._power(name) * np.log(value) if name in VARIANCES else value
        if _TRUE in self.variables:
            true[self._unknown] = point[_TRUE]
        return values, true

    def select(self, values: np.ndarray, true: np.ndarray, names: Collection[str]) -> Point:
        """Return the variables of the named parameters, on their natural scale."""
        found = {}
        for name in names:
            value = true[self._unknown] if name == _TRUE else values[self._places[name]]
            found[self.variables[name]] = (
                np.exp(value / self._power(name)) if name in VARIANCES else value
            )
        return found


class _GibbsStep(GraphStep):
    parameters: ClassVar[tuple[str, ...]]
    _update: ClassVar[Callable[..., None]]
    default_tune_steps = 1000  # the book's burn-in
    stats_dtypes_shapes: ClassVar[dict] = {}

    def _attach(self, graph: pm.Model) -> tuple[list[str], Collection[str]]:
        self.codec = GibbsCodec(graph)
        self._names = [name for name in self.parameters if name in self.codec.variables]
        if not self._names:
            raise ModelError(f"{type(self).__name__} has nothing to update in this model.")
        return [self.codec.variables[name] for name in self._names], self.codec.built

    def step(self, point: Point) -> tuple[Point, list[dict[str, float]]]:
        """Draw this step's variables from their full conditional."""
        values, true = self.codec.read_state(point)
        type(self)._update(self.codec.data, values, true, self.rng)
        return self.codec.write(point, self.codec.select(values, true, self._names)), [{}]


class TrueExposureGibbs(_GibbsStep):
    """Draw each unknown true exposure, given its measurements, covariates and outcome."""

    name, parameters = "berkson_true_exposure", (_TRUE,)

    @staticmethod
    def _update(
        data: LinearModel, values: np.ndarray, true: np.ndarray, rng: np.random.Generator
    ) -> None:
        true[:] = gibbs.draw_true(data, values, rng)


class CoefficientGibbs(_GibbsStep):
    """Draw the slope, the modifiers and the covariates' coefficients together."""

    name, parameters = "berkson_coefficients", ("slope", "modifier", "beta")
    _update = gibbs.update_coefficients


class ExposureModelGibbs(_GibbsStep):
    """Draw the exposure model's coefficients, alpha."""

    name, parameters = "berkson_alpha", ("alpha",)
    _update = gibbs.update_exposure_model


class VarianceGibbs(_GibbsStep):
    """Draw the residual, error and exposure variances, under either kind of prior."""

    name, parameters = "berkson_variances", VARIANCES
    _update = gibbs.update_variances


def gibbs_steps(graph: pm.Model) -> list[GraphStep]:
    """Return a step for every free variable."""
    free = GibbsCodec(graph).variables
    steps = (TrueExposureGibbs, CoefficientGibbs, ExposureModelGibbs, VarianceGibbs)
    return [step(model=graph) for step in steps if step.parameters[0] in free]


def gibbs_initial_point(graph: pm.Model, rng: np.random.Generator) -> Point:
    """Return one dispersed start, on the variables' own scales."""
    codec = GibbsCodec(graph)
    values = dispersed_point(*rough_posterior(codec.data), rng)
    return codec.select(values, gibbs.draw_true(codec.data, values, rng), codec.variables)
