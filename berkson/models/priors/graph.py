"""Priors as PyMC variables, sampled on scales that suit NUTS whatever the data's units."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from berkson.models.priors.distributions import (
    HalfCauchy,
    InverseGamma,
    LogNormal,
    Normal,
    Prior,
    TruncatedNormal,
)
from berkson.models.symbolic import Tensor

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
