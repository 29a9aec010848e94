"""Minus a Hessian in which no entry links two strata, used in time linear in their number."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.lapack import dposv

_LEAST_CURVATURE = 1e-10
_LEAST_PIVOT = 1e-3


class Reduced(NamedTuple):
    """An Information with the strata's parameters at their best, given the common ones."""

    common: np.ndarray  # (common, common): the Schur complement
    inverse: np.ndarray  # (stratum, block, block): the inverse information within each stratum
    response: np.ndarray  # (stratum, block, common): how its parameters follow the common ones


class Information(NamedTuple):
    """By the coordinates of a Space."""

    common: np.ndarray  # (common, common)
    cross: np.ndarray = np.zeros((0, 0, 0))  # (stratum, block, common)
    local: np.ndarray = np.zeros((0, 0, 0))  # (stratum, block, block)

    def reduced(self, free: np.ndarray) -> Reduced:
        """Eliminate the strata's entries that are `free`, and hold the others."""
        strata, blocks, _ = self.local.shape
        if not strata:
            return Reduced(self.common, self.local, np.zeros((0, 0, len(self.common))))
        free = free[len(self.common) :].reshape(blocks, strata).T
        both = free[:, :, None] & free[:, None, :]
        inverse = positive_inverse(np.where(both, self.local, np.eye(blocks))) * both
        response = -inverse @ self.cross
        common = self.common + np.tensordot(self.cross, response, ((0, 1), (0, 1)))
        return Reduced(common, inverse, response)

    def solve(self, gradient: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Return Newton's step in the `free` entries, turned uphill where the surface is convex."""
        size, step = len(self.common), np.zeros(gradient.size)
        common, push = self.common, gradient[:size]
        if self.local.size:
            common, inverse, response = self.reduced(free)
            by_stratum = gradient[size:].reshape(-1, len(inverse)).T
            push = push + np.tensordot(by_stratum, response)
        moving = (
            np.flatnonzero(free[:size]) if np.count_nonzero(free[:size]) < size else slice(size)
        )
        step[moving] = _solve_uphill(common[moving][:, moving], push[moving])
        if self.local.size:
            local = (inverse @ by_stratum[..., None])[..., 0] + response @ step[:size]
            step[size:] = local.T.ravel()
        return step

    def dense(self) -> np.ndarray:
        """Return the whole matrix."""
        if not self.local.size:
            return self.common
        strata, blocks, size = self.cross.shape
        order = np.arange(strata * blocks).reshape(strata, blocks).T.ravel()
        cross = self.cross.reshape(-1, size)[order]
        return np.block([[self.common, cross.T], [cross, block_diag(*self.local)[order][:, order]]])


def _solve_uphill(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Try Cholesky's method first: in a bootstrap, eigenvalues cost more than the likelihood."""
    if vector.size:
        root, solution, failed = dposv(matrix, vector)
        if not failed and root.diagonal().min() > _LEAST_PIVOT:
            return solution
    return positive_inverse(matrix) @ vector


def positive_inverse(matrices: np.ndarray) -> np.ndarray:
    """Invert symmetric matrices with their eigenvalues made positive."""
    scale = np.maximum(np.abs(matrices.diagonal(axis1=-2, axis2=-1)), 1.0)[..., None] ** -0.5
    values, vectors = np.linalg.eigh(scale * matrices * scale.mT)
    vectors *= scale
    return (vectors / np.maximum(np.abs(values), _LEAST_CURVATURE)[..., None, :]) @ vectors.mT
