"""Loops over contiguous arrays of any shape, which compile faster than slices and NumPy's sum."""

import numpy as np

from berkson.numerics.compile import no_allocation, reduction


@no_allocation
def copy(source: np.ndarray, target: np.ndarray) -> None:
    """Copy `source` to the start of `target`."""
    for i in range(source.size):
        target.flat[i] = source.flat[i]


@reduction
def total(values: np.ndarray) -> float:
    """Add up the values."""
    result = 0.0
    for i in range(values.size):
        result += values.flat[i]
    return result
