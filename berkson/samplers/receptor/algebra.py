"""Linear algebra for matrices so small that calling LAPACK would cost more than the work."""

import math

import numpy as np

from berkson.numerics.compile import kernel, reduction


@reduction
def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return ``a @ b.T``."""
    out = np.empty((a.shape[0], b.shape[0]))
    for i in range(a.shape[0]):
        for j in range(b.shape[0]):
            total = 0.0
            for t in range(a.shape[1]):
                total += a[i, t] * b[j, t]
            out[i, j] = total
    return out


@kernel
def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return ``a @ b``."""
    out = np.zeros((a.shape[0], b.shape[1]))
    for i in range(a.shape[0]):
        for j in range(b.shape[0]):
            factor = a[i, j]
            for t in range(b.shape[1]):
                out[i, t] += factor * b[j, t]
    return out


@kernel
def invert(a: np.ndarray) -> float:
    """Invert a positive definite or triangular matrix in place; return its log determinant."""
    size, log_determinant = a.shape[0], 0.0
    for k in range(size):
        log_determinant += math.log(a[k, k])
        reciprocal, a[k, k] = 1 / a[k, k], 1.0
        for j in range(size):
            a[k, j] *= reciprocal
        for i in range(size):
            if i != k:
                factor, a[i, k] = a[i, k], 0.0
                for j in range(size):
                    a[i, j] -= factor * a[k, j]
    return log_determinant


@kernel
def cholesky(a: np.ndarray) -> np.ndarray:
    """Return the lower triangular root of a positive definite matrix."""
    root = np.zeros((a.shape[0], a.shape[0]))
    for i in range(a.shape[0]):
        for j in range(i + 1):
            rest = a[i, j]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            root[i, j] = math.sqrt(rest) if i == j else rest / root[j, j]
    return root


@kernel
def solve_root(root: np.ndarray, x: np.ndarray) -> None:
    """Replace the vector `x` by ``inv(root) @ x``."""
    for i in range(x.size):
        for j in range(i):
            x[i] -= root[i, j] * x[j]
        x[i] /= root[i, i]


@kernel
def solve_transposed_root(root: np.ndarray, x: np.ndarray) -> None:
    """Replace the vector `x` by ``inv(root.T) @ x``."""
    for i in range(x.size - 1, -1, -1):
        for j in range(i + 1, x.size):
            x[i] -= root[j, i] * x[j]
        x[i] /= root[i, i]
