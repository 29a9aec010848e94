"""Functions of either NumPy arrays or PyTensor tensors, so that one formula serves both."""

from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Any

import numpy as np

type Tensor = Any  # a PyTensor variable, whose own type is built at run time
type Numeric = Any  # a number, an array or a tensor
type Parameters = Mapping[str, Numeric]
# Work on this many numbers at a time stays in the processor's cache.
_CHUNK_NUMBERS = 2**15


def namespace(*values: Numeric) -> ModuleType:
    """Return ``pytensor.tensor`` if any value is a tensor, and otherwise ``numpy``."""
    if not any(hasattr(value, "owner") for value in values):
        return np
    import pytensor.tensor as pt

    return pt


def softplus(x: Numeric) -> Numeric:
    """Return log(1 + exp(x))."""
    xp = namespace(x)
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))) if xp is np else xp.softplus(x)


def log_sum_exp(x: Numeric, axis: int) -> Numeric:
    """Return the log of the sum of exp(x) along an axis, which is kept with length 1."""
    xp = namespace(x)
    top = largest(x, axis)
    return top + xp.log(xp.exp(x - top).sum(axis=axis, keepdims=True))


def largest(x: Numeric, axis: int) -> Numeric:
    """Return the maximum along an axis, as a shift against overflow that cancels from a result."""
    if namespace(x) is np:
        return x.max(axis=axis, keepdims=True)
    from pytensor.gradient import disconnected_grad

    return disconnected_grad(x).max(axis=axis, keepdims=True)


def log_normal_tail(z: Numeric) -> Numeric:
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


def partial_sums(x: Numeric) -> Numeric:
    """Return the sums of the first 0, 1, ..., n entries along the last axis."""
    xp = namespace(x)
    return xp.concatenate([xp.zeros_like(x[..., :1]), xp.cumsum(x, axis=x.ndim - 1)], axis=-1)


def chunks(count: int, width: int, most: int = _CHUNK_NUMBERS) -> Iterator[slice]:
    """Split `count` rows of `width` numbers into runs that are small enough to work on at once."""
    step = max(1, most // width)
    return (slice(start, start + step) for start in range(0, count, step))
