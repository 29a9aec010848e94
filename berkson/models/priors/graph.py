"""Priors as PyMC variables, sampled on scales that suit NUTS whatever the data's units."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from berkson.models.arrays import JEFFREYS, ThetaDensity
from berkson.models.priors.distributions import (
    HalfCauchy,
    InverseGamma,
    LogNormal,
    Normal,
    Prior,
    TruncatedNormal,
)
from berkson.models.priors.theta import FlooredPrior
from berkson.numerics.array_math import Tensor

type Dims = str | tuple[str, ...] | None


class Orthogonalised(Transform):
    """Coefficients of orthonormal covariates, which NUTS explores well on any scale."""

    name = "orthogonal"
    ndim_supp = 1

    def __init__(self, covariates: np.ndarray) -> None:
        self.matrix = np.linalg.qr(covariates, mode="r") / np.sqrt(len(covariates))
        self.inverse = np.linalg.inv(self.matrix)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Map coefficients to the sampled scale."""
        return value @ self.matrix.T

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Map the sampled scale to coefficients."""
        return value @ self.inverse.T

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the constant log Jacobian of `backward`."""
        return pt.zeros(value.shape[:-1]) + np.linalg.slogdet(self.inverse)[1]


class Rescaled(Transform):
    """A value in units of `size`, so that a start jittered by 1 is a sensible one."""

    name = "rescaled"
    ndim_supp = 0

    def __init__(self, size: float | np.ndarray) -> None:
        self.size = np.asarray(size, float)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Map a value to the sampled scale."""
        return value / self.size

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Map the sampled scale to a value."""
        return value * self.size

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the constant log Jacobian of `backward`."""
        return pt.zeros_like(value) + np.log(self.size)


def add_variable(name: str, prior: Prior, dims: Dims = None, size: float = 1.0) -> Tensor:
    """Add a parameter to the enclosing model. `size` is a plausible magnitude for it.

    With an inverse gamma prior the parameter is an SD, and its square is sampled.
    """
    match prior:
        case Normal(mu, sd):
            return pm.Normal(name, mu, sd, dims=dims, default_transform=Rescaled(min(size, sd)))
        case TruncatedNormal(mu, sd):
            log = pm.distributions.transforms.log
            return pm.TruncatedNormal(name, mu, sd, lower=0, dims=dims, default_transform=log)
        case LogNormal():
            return pm.LogNormal(name, *prior._log_scale_moments, dims=dims)
        case HalfCauchy(scale):
            return pm.HalfCauchy(name, scale, dims=dims)
        case InverseGamma(shape, scale):
            square = pm.InverseGamma(f"{name}_squared", shape, scale, dims=dims)
            return pm.Deterministic(name, pt.sqrt(square), dims=dims)
    raise TypeError(f"{prior!r} has no PyMC form of its own.")


def add_theta(prior: Prior, density: ThetaDensity, dims: Dims = None) -> Tensor:
    """Add a positive theta to the enclosing model. `density` is its prior as arrays."""
    if density.kind == JEFFREYS:
        return _add_jeffreys(FlooredPrior(density), dims)
    return add_variable("theta", prior, dims)


def add_theta_above(prior: ThetaDensity, floor: Tensor, size: float, dims: Dims) -> Tensor:
    """Add a theta that stays above `floor`, and starts less than `size` above it and above 0."""
    floored = FlooredPrior(prior)
    upper = prior.upper if np.isfinite(prior.upper) else None

    def support_point(rv: Tensor, _: Tensor, floor: Tensor) -> Tensor:
        start = pt.maximum(floor, 0)
        return pt.full_like(rv, start + pt.minimum(size, prior.upper - start) / 4)

    return pm.CustomDist(
        "theta",
        floored.lowest(pt.as_tensor(floor, dtype="float64")),
        logp=floored.log_density,
        random=floored.draw,
        support_point=support_point,
        default_transform=pm.distributions.transforms.Interval(
            bounds_fn=lambda *inputs: (inputs[-1], upper)
        ),
        dims=dims,
        class_name="FlooredPrior",
    )


def _add_jeffreys(prior: FlooredPrior, dims: Dims) -> Tensor:
    grid, mass = prior.jeffreys_mass
    cdf = mass / mass[-1]
    upper = prior.arrays.upper

    def draw(size: Tensor) -> Tensor:
        return pt.interp(pm.Uniform.dist(size=size), cdf, grid)

    def logp(value: Tensor) -> Tensor:
        return prior.log_density(value, 0.0)

    return pm.CustomDist(
        "theta",
        dist=draw,
        logp=logp,
        support_point=lambda rv, *_: pt.full_like(rv, np.interp(0.1, cdf, grid)),
        default_transform=pm.distributions.transforms.Interval(0, upper),
        dims=dims,
        class_name="Jeffreys",
    )
