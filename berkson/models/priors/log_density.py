"""The prior of the outcome's parameters in NumPy: the same as that of the PyMC graph."""

import math

import numpy as np

from berkson.models.predictor import PredictorDraws
from berkson.models.priors.defaults import theta_density
from berkson.models.priors.distributions import (
    HalfCauchy,
    InverseGamma,
    LogNormal,
    Normal,
    Prior,
    TruncatedNormal,
    normal_arrays,
)
from berkson.models.priors.theta import FlooredPrior
from berkson.models.problem import Problem
from berkson.numerics.array_math import Parameters, log_normal_tail


class OutcomePrior:
    """Its methods take parameters by name, with a first axis that runs over draws."""

    def __init__(self, problem: Problem) -> None:
        predictor, priors = problem.predictor, problem.priors
        self._predictor = PredictorDraws(predictor)
        self._theta = None
        if not predictor.additive:
            density = theta_density(priors["theta"], problem.predictor.response, problem.measured)
            self._theta = FlooredPrior(density)
        self._normal = {
            name: normal_arrays(priors, rows)
            for name, rows in (
                ("modifier", predictor.modifier_rows),
                ("beta", predictor.coefficients),
            )
            if rows
        }
        plain = ["theta2", *problem.outcome.parameters]
        if predictor.additive:
            plain.insert(0, predictor.response.effect)
        self._plain = {name: priors[name] for name in plain if name in priors}

    @property
    def positive(self) -> list[str]:
        """The parameters, other than the theta of a relative risk, that must be above 0."""
        return [name for name, prior in self._plain.items() if not isinstance(prior, Normal)]

    def theta_range(self, draws: Parameters) -> tuple[np.ndarray, float]:
        """Return the limits of the theta of a relative risk, given the other parameters."""
        assert self._theta is not None
        return self._theta.lowest(self._predictor.floor(draws)), self._theta.arrays.upper

    def log_densities(self, draws: Parameters) -> dict[str, np.ndarray]:
        """Return the log density of each entry of each parameter."""
        found = {name: log_density(prior, draws[name]) for name, prior in self._plain.items()}
        found |= {name: _log_normal(draws[name], *self._normal[name]) for name in self._normal}
        if self._theta is not None:
            found["theta"] = self._theta.log_density(draws["theta"], self._predictor.floor(draws))
        return found

    def __call__(self, draws: Parameters) -> np.ndarray:
        """Return each draw's log density."""
        parts = [part.reshape(len(part), -1) for part in self.log_densities(draws).values()]
        return np.hstack(parts).sum(axis=1)


def log_density(prior: Prior, value: np.ndarray) -> np.ndarray:
    """Return the log density of a parameter that `graph.add_variable` would add."""
    with np.errstate(all="ignore"):
        match prior:
            case Normal(mu, sd):
                return _log_normal(value, mu, sd)
            case TruncatedNormal(mu, sd):
                density = _log_normal(value, mu, sd) - log_normal_tail(-mu / sd)
            case LogNormal():
                density = _log_normal(np.log(value), *prior._log_scale_moments) - np.log(value)
            case HalfCauchy(scale):
                density = math.log(2 / math.pi / scale) - np.log1p((value / scale) ** 2)
            case InverseGamma(shape, scale):  # of the value's square
                constant = math.log(2) + shape * math.log(scale) - math.lgamma(shape)
                density = constant - (2 * shape + 1) * np.log(value) - scale / value**2
            case _:
                raise TypeError(f"{prior!r} has no density of its own.")
    return np.where(value > 0, density, -np.inf)


def _log_normal(value: np.ndarray, mean: float | np.ndarray, sd: float | np.ndarray) -> np.ndarray:
    return -(((value - mean) / sd) ** 2 + math.log(math.tau)) / 2 - np.log(sd)
