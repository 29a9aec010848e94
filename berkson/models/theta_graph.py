"""The priors of theta as PyMC distributions."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.integrate import cumulative_simpson

from berkson.models.arrays import LOG_NORMAL, TRUNCATED_NORMAL, ThetaDensity


def add_theta(prior: ThetaDensity) -> TensorVariable:
    """Add theta to the enclosing model."""
    if prior.kind == TRUNCATED_NORMAL:
        log = pm.distributions.transforms.log
        return pm.TruncatedNormal(
            "theta", prior.location, prior.scale, lower=0, default_transform=log
        )
    if prior.kind == LOG_NORMAL:
        return pm.LogNormal("theta", prior.location, prior.scale)
    return _add_jeffreys(prior)


def _add_jeffreys(prior: ThetaDensity) -> TensorVariable:
    def unnormalised(theta: Any) -> Any:
        terms = prior.weights * prior.nodes / (1 + theta[..., None] * prior.nodes)
        return terms.sum(axis=-1) ** 0.5

    # The distribution function on a log grid gives the constant, and draws by inversion. The
    # grid starts where the density is flat and the mass below it negligible.
    lowest = 1e-9 * min(prior.upper, 1 / prior.nodes.max())
    log_grid = np.linspace(np.log(lowest), np.log(prior.upper), 8001)
    grid = np.exp(log_grid)
    mass = cumulative_simpson(unnormalised(grid) * grid, x=log_grid, initial=0)
    cdf, log_constant = mass / mass[-1], np.log(mass[-1])

    def draw(size: Any) -> Any:
        return pt.interp(pm.Uniform.dist(size=size), cdf, grid)

    def logp(value: Any) -> Any:
        inside = (value >= 0) & (value <= prior.upper)
        return pt.switch(inside, pt.log(unnormalised(pt.abs(value))) - log_constant, -np.inf)

    return pm.CustomDist(
        "theta",
        dist=draw,
        logp=logp,
        support_point=lambda rv, *_: pt.full_like(rv, np.interp(0.1, cdf, grid)),
        default_transform=pm.distributions.transforms.Interval(0, prior.upper),
        class_name="Jeffreys",
    )
