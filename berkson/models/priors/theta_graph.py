"""The priors of theta as PyMC distributions."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from berkson.models.arrays import JEFFREYS, ThetaDensity
from berkson.models.priors.distributions import Prior
from berkson.models.priors.graph import Dims, add_variable
from berkson.models.priors.theta import FlooredPrior
from berkson.models.symbolic import Tensor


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
