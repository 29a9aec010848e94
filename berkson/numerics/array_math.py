"""Functions of either NumPy arrays or PyTensor tensors, so that one formula serves both."""

from typing import Any

import numpy as np


def namespace(*values: Any) -> Any:
    """Return ``pytensor.tensor`` if any value is a tensor, and otherwise ``numpy``."""
    if not any(hasattr(value, "owner") for value in values):
        return np
    import pytensor.tensor as pt

    return pt


def softplus(x: Any) -> Any:
    """Return log(1 + exp(x))."""
    xp = namespace(x)
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))) if xp is np else xp.softplus(x)


def log_sum_exp(x: Any, axis: int) -> Any:
    """Return the log of the sum of exp(x) along an axis, which is kept with length 1."""
    xp = namespace(x)
    top = largest(x, axis)
    return top + xp.log(xp.exp(x - top).sum(axis=axis, keepdims=True))


def largest(x: Any, axis: int) -> Any:
    """Return the maximum along an axis, as a shift against overflow that cancels from a result."""
    if namespace(x) is np:
        return x.max(axis=axis, keepdims=True)
    from pytensor.gradient import disconnected_grad

    return disconnected_grad(x).max(axis=axis, keepdims=True)


def log_normal_tail(z: Any) -> Any:
    """Return the log of the chance that a standard normal exceeds z."""
    if namespace(z) is np:
        from scipy.special import log_ndtr

        return log_ndtr(-z)
    from pymc.distributions.dist_math import normal_lccdf

    return normal_lccdf(0.0, 1.0, z)


def log_factorial(counts: np.ndarray) -> np.ndarray:
    """Return log(counts!)."""
    from scipy.special import gammaln

    return gammaln(counts + 1)


def partial_sums(x: Any) -> Any:
    """Return the sums of the first 0, 1, ..., n entries along the last axis."""
    xp = namespace(x)
    return xp.concatenate([xp.zeros_like(x[..., :1]), xp.cumsum(x, axis=x.ndim - 1)], axis=-1)
