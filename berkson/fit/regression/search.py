"""Maximise a likelihood within the parameters' limits."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from berkson.fit.regression.known_exposure import Likelihood
from berkson.fit.regression.space import Space

_MOST_ROUNDS, _MOST_STEPS = 25, 60
_TOLERANCE = 1e-9
# The step of the differences, as a fraction of a marked change.
_STEP = 1e-6
# How near its limit an entry is taken to be on it, as a fraction of its size.
_ON_LIMIT = 1e-6
# Keeps a search this fraction inside a floor, at which the likelihood may be singular.
_MARGIN = 1e-9
_LEAST_CURVATURE = 1e-2
_HOPELESS = 1e30


class Maximum(NamedTuple):
    """Where a search ended."""

    point: np.ndarray
    value: float
    converged: bool
    directions: np.ndarray | None  # columns of about a standard error, to start a nearby search


class Search:
    """Sequential quadratic programming, restarted in coordinates that whiten the information."""

    def __init__(self, space: Space, likelihood: Likelihood) -> None:
        self.space, self._likelihood = space, likelihood
        self.sizes = np.linalg.norm(space.basis, axis=1)

    def evaluate(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log-likelihood and its gradient. Overflow counts as a hopeless fit."""
        with np.errstate(all="ignore"):
            value, gradient = self._likelihood(self.space.values(point))
        flat = self.space.point(gradient)
        if not (value > -_HOPELESS and np.isfinite(flat).all()):
            return -_HOPELESS, np.zeros(point.size)
        return value, flat

    def on_limit(self, point: np.ndarray) -> np.ndarray:
        """Return -1 for each entry at its least value, 1 for one at infinity, and otherwise 0."""
        low = point - self.space.lowest(point) < _ON_LIMIT * self.sizes
        return (point > self.space.highest / 2).astype(int) - low

    def information(self, point: np.ndarray, directions: np.ndarray, step: float) -> np.ndarray:
        """Return minus the second derivatives along columns, by differences of the gradient."""
        rows, here = [], None
        for direction in directions.T:
            ends, width = [], 0.0
            for trial in (point - step * direction, point + step * direction):
                if np.all(trial >= self.space.lowest(trial)):
                    ends.append(self.evaluate(trial)[1])
                    width += step
                else:
                    here = self.evaluate(point)[1] if here is None else here
                    ends.append(here)
            rows.append((ends[0] - ends[1]) @ directions / (width or step))
        matrix = np.reshape(rows, (directions.shape[1],) * 2)
        return (matrix + matrix.T) / 2

    def whiten(self, point: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return directions of the `free` entries that diagonalise the information, and its values.

        Each direction is a marked change, as in `Space.basis`.
        """
        basis = self.space.basis[:, free] * free[:, None]
        # An entry far beyond its usual size has a scale of its own.
        basis = (
            basis
            * np.where(np.isfinite(self.space.highest), 1 + np.abs(point) / self.sizes, 1)[free]
        )
        curvatures, vectors = np.linalg.eigh(self.information(point, basis, _STEP))
        return basis @ vectors, curvatures

    def maximise(
        self, near: Maximum | None = None, *, hold: tuple[int, float] | None = None
    ) -> Maximum:
        """Climb from the usual start or from another search's end. `hold` is (entry, value).

        If `near` is the maximum of a similar likelihood, no second derivatives are needed.
        """
        point = self.space.start if near is None else near.point.copy()
        free, directions = np.ones(point.size, bool), None if near is None else near.directions
        if hold is not None:
            entry, value = hold
            free[entry] = False
            if directions is not None and directions[entry].any():
                point, directions = _condition(point, directions, entry, value)
            point[entry] = value
        point = self._within_limits(point, free)
        best = self.evaluate(point)[0]
        if near is not None and hold is not None and best < near.value - 1e3:
            point = self._within_limits(np.where(free, near.point, point), free)
            best, directions = self.evaluate(point)[0], None
        if not free.any():
            return Maximum(point, best, True, np.zeros((point.size, 0)))
        for _ in range(_MOST_ROUNDS):
            if fresh := directions is None:
                directions, curvatures = self.whiten(point, free)
                directions = directions / np.sqrt(np.maximum(np.abs(curvatures), _LEAST_CURVATURE))
            assert directions is not None
            trial = self._within_limits(self._climb(point, best, directions), free)
            value, gradient = self.evaluate(trial)
            gain = value - best
            if gain > 0:
                point, best = trial, value
            level = gain >= 0 and np.sum((gradient @ directions) ** 2) < 100 * _TOLERANCE
            if level or (fresh and gain < 100 * _TOLERANCE):
                found = level or self.on_limit(point).any() or self._is_level(point, directions)
                return Maximum(point, best, bool(found) and best > -_HOPELESS, directions)
            kept, directions = directions, None
        return Maximum(point, best, False, kept)

    def _is_level(self, point: np.ndarray, directions: np.ndarray) -> bool:
        return bool(np.sum((self.evaluate(point)[1] @ directions) ** 2) < 1e-4)

    def _within_limits(self, point: np.ndarray, free: np.ndarray) -> np.ndarray:
        for _ in range(2):  # a limit may depend on an entry that has just been moved to its own
            point = np.where(free, np.clip(point, self._floor(point), self.space.highest), point)
        return point

    def _floor(self, point: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            lowest = self.space.lowest(point)
        return lowest * (1 + _MARGIN * np.sign(lowest))

    def _climb(self, origin: np.ndarray, value: float, directions: np.ndarray) -> np.ndarray:
        low, high = np.isfinite(self._floor(origin)), np.isfinite(self.space.highest)

        def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
            there, gradient = self.evaluate(origin + directions @ step)
            return value - there, -gradient @ directions

        def room(step: np.ndarray) -> np.ndarray:
            point = origin + directions @ step
            above = (point - self._floor(point)) / self.sizes
            below = 1 - point[high] / self.space.highest[high]
            return np.clip(np.nan_to_num(np.append(above[low], below), nan=-1e9), -1e9, 1e9)

        result = minimize(
            loss,
            np.zeros(directions.shape[1]),
            jac=True,
            method="SLSQP",
            constraints=[{"type": "ineq", "fun": room}] if low.any() or high.any() else [],
            options={"ftol": _TOLERANCE, "maxiter": _MOST_STEPS},
        )
        return origin + directions @ result.x


def _condition(
    point: np.ndarray, directions: np.ndarray, entry: int, value: float
) -> tuple[np.ndarray, np.ndarray]:
    """Move one entry as a normal approximation would, and return the directions that keep it."""
    row = directions[entry]
    others = np.linalg.qr(row[:, None], mode="complete")[0][:, 1:]
    moved, kept = (
        point + directions @ row * (value - point[entry]) / (row @ row),
        directions @ others,
    )
    kept[entry] = 0.0
    return moved, kept
