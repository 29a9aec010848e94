"""The compound-symmetry normal distribution, in time and memory linear in its length."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import normal
from pytensor.tensor.random.utils import normalize_size_param


class _CompoundSymmetryRV(SymbolicRandomVariable):
    name = "compound_symmetry_normal"
    extended_signature = "[rng],[size],(n),(n),(s),(n)->[rng],(n)"
    _print_name = ("CompoundSymmetryNormal", "\\operatorname{CompoundSymmetryNormal}")

    @classmethod
    def rv_op(
        cls, mu: Any, sigma: Any, rho: Any, group: Any, *, size: Any = None, rng: Any = None
    ) -> TensorVariable:
        mu, sigma, rho, group = map(pt.as_tensor, (mu, sigma, rho, group))
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(mu, sigma, rho, ndims_params=[1, 1, 1])
        # PyMC may have padded the index with leading axes of length one.
        index = group.ravel()
        batch = tuple(size)
        after_shared, shared = normal(size=(*batch, rho.shape[-1]), rng=rng, return_next_rng=True)
        next_rng, own = normal(size=(*batch, mu.shape[-1]), rng=after_shared, return_next_rng=True)
        error = (pt.sqrt(rho) * shared)[..., index] + pt.sqrt(1 - rho)[..., index] * own
        inputs = [rng, size, mu, sigma, rho, group]
        return cls(inputs=inputs, outputs=[next_rng, mu + sigma * error])(*inputs)


class CompoundSymmetryNormal(Continuous):
    """Multivariate normal with one correlation within each group and none between groups.

    The density and the draws cost O(n): no covariance matrix is formed (Li et al. 2007,
    appendix A.1).

    Parameters
    ----------
    mu : tensor_like, shape (..., n)
        Means.
    sigma : tensor_like, shape (..., n) or scalar
        Standard deviations, above 0.
    rho : tensor_like, shape (..., groups) or scalar
        Each group's correlation, in [0, 1). A scalar holds for every group.
    group : array of int, shape (n,), optional
        Each element's group, counted from 0, in any order. The default is one group.

    Examples
    --------
    >>> with pm.Model():
    ...     x = bk.CompoundSymmetryNormal("x", np.zeros(4), 1.0, [0.2, 0.6], group=[0, 1, 1, 0])
    """

    rv_type = _CompoundSymmetryRV
    rv_op = _CompoundSymmetryRV.rv_op

    @classmethod
    def dist(cls, mu: Any, sigma: Any, rho: Any, group: Any = None, **kwargs: Any) -> Any:
        """Return the distribution outside a model."""
        mu, sigma, rho = (pt.as_tensor(value).astype("float64") for value in (mu, sigma, rho))
        if group is not None:
            group = pt.as_tensor(group).astype("int64")
            if group.ndim != 1:
                raise ValueError("group must be a vector with one index for each element.")
            mu = mu + pt.zeros_like(group)
        mu, sigma = pt.broadcast_arrays(mu, sigma)
        if mu.ndim == 0:
            raise ValueError("One of mu, sigma and group must be a vector.")
        if group is None:
            group = pt.zeros(mu.shape[-1:], dtype="int64")
        if rho.ndim == 0:
            rho = pt.full((group.max() + 1,), rho)
        return super().dist([mu, sigma, rho, group], **kwargs)

    def support_point(rv: Any, size: Any, mu: Any, sigma: Any, rho: Any, group: Any) -> Any:
        """Return the mean."""
        return pt.full_like(rv, mu)

    def logp(value: Any, mu: Any, sigma: Any, rho: Any, group: Any) -> Any:
        """Return the log density."""
        index, n_groups = group.ravel(), rho.shape[-1]
        z = (value - mu) / sigma
        empty = pt.zeros((*tuple(z.shape)[:-1], n_groups))
        total, squares = empty[..., index].inc(z), empty[..., index].inc(z**2)
        count = pt.zeros((n_groups,))[index].inc(1.0)
        largest_eigenvalue = 1 + (count - 1) * rho
        quadratic = (squares - rho * total**2 / largest_eigenvalue) / (1 - rho)
        log_determinant = (count - 1) * pt.log1p(-rho) + pt.log(largest_eigenvalue)
        by_group = quadratic + log_determinant + count * np.log(2 * np.pi)
        return check_parameters(
            -0.5 * by_group.sum(axis=-1) - pt.log(sigma).sum(axis=-1),
            sigma > 0,
            rho >= 0,
            rho < 1,
            msg="sigma > 0, 0 <= rho < 1",
        )
