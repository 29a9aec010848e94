"""Maximise a likelihood within the parameters' limits."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from berkson.engine.known_exposure import Likelihood
from berkson.numerics.climb import Maximum as Maximum
from berkson.numerics.climb import climb
from berkson.numerics.space import Space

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
_MOST_LIMITS, _NO_LIMIT = 200, 1e9


class Search:
    """A quasi-Newton climb, and where that stalls, sequential quadratic programming.

    Both work in coordinates that whiten the information. `tolerance` is the squared distance from
    the maximum, in standard errors, at which the climb stops.
    """

    def __init__(self, space: Space, likelihood: Likelihood, tolerance: float = _TOLERANCE) -> None:
        self.space, self._likelihood, self._tolerance = space, likelihood, tolerance
        self.sizes = np.linalg.norm(space.basis, axis=1)
        self.finer: Search | None = None  # a more accurate likelihood, if this one is approximate
        self.spoilt_a_limit = False  # whether that showed a profile limit to be inaccurate

    def inaccuracy(self, found: Maximum) -> float:
        """Return how far off the log-likelihood is where a search ended."""
        return abs(self.finer.evaluate(found.point)[0] - found.value) if self.finer else 0.0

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

    def allows(self, point: np.ndarray) -> bool:
        """Say whether no entry is below its floor by more than a search's rounding."""
        return bool(np.all(point >= self.space.lowest(point) - _ON_LIMIT * self.sizes))

    def pinned(self, point: np.ndarray) -> np.ndarray:
        """Say which entries set a floor on which another one lies."""
        binding = (self.on_limit(point) < 0) & np.isinf(self.space.fixed_floor)
        if not binding.any():
            return binding
        floor, shifts = self.space.lowest(point)[binding], np.diag(1e-3 * self.sizes)
        moved = [[self.space.lowest(point + side * s)[binding] for s in shifts] for side in (-1, 1)]
        return np.any(np.array(moved) != floor, axis=(0, 2))

    def information(self, point: np.ndarray, directions: np.ndarray, step: float) -> np.ndarray:
        """Return minus the second derivatives along columns, by differences of the gradient."""
        matrix = self._falls(point, directions, step) @ directions
        return (matrix + matrix.T) / 2

    def _falls(self, point: np.ndarray, directions: np.ndarray, step: float) -> np.ndarray:
        """Return, a row for each column, how fast the gradient falls along it."""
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
            rows.append((ends[0] - ends[1]) / (width or step))
        return np.reshape(rows, (directions.shape[1], point.size))

    def _sparse_information(
        self, point: np.ndarray, basis: np.ndarray, free: np.ndarray
    ) -> np.ndarray:
        """Return `information` along the free entries' basis, moving every stratum at once."""
        space, matrix = self.space, np.zeros((basis.shape[1],) * 2)
        entries, local = np.flatnonzero(free), space.by_stratum[free]
        rows = self._falls(point, basis[:, ~local], _STEP) @ basis
        matrix[~local], matrix[np.ix_(local, ~local)] = rows, rows[:, local].T
        spans = [space.layout[block.name][0] for block in space.blocks if block.by_stratum]
        members = [(span.start <= entries) & (entries < span.stop) for span in spans]
        stratum = entries - sum(span.start * own for span, own in zip(spans, members, strict=True))
        for own in members:
            row = self._falls(point, basis[:, own].sum(axis=1, keepdims=True), _STEP) @ basis
            matrix[np.ix_(own, local)] = row[:, local] * (stratum[own, None] == stratum[local])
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
        curvatures, vectors = np.linalg.eigh(self._sparse_information(point, basis, free))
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
        if directions is not None and directions.shape[1] != free.sum():
            directions = None
        point = self._within_limits(point, free)
        best, gradient = self.evaluate(point)
        if near is not None and hold is not None and best < near.value - 1e3:
            point = self._within_limits(np.where(free, near.point, point), free)
            (best, gradient), directions = self.evaluate(point), None
        if not free.any():
            return Maximum(point, best, True, np.zeros((point.size, 0)))
        if best > -_HOPELESS:
            start = self._standard_errors(point, free) if directions is None else directions
            floor = np.where(free, self.space.fixed_floor, -np.inf)
            found = climb(
                self.evaluate,
                Maximum(point, best, False, start),
                gradient,
                floor,
                self._is_within_limits,
                self._tolerance,
            )
            if found.converged:
                return found
            point, best = found.point, found.value
        return self._maximise_by_sqp(point, best, free)

    def _standard_errors(self, point: np.ndarray, free: np.ndarray) -> np.ndarray:
        directions, curvatures = self.whiten(point, free)
        return directions / np.sqrt(np.maximum(np.abs(curvatures), _LEAST_CURVATURE))

    def _is_within_limits(self, point: np.ndarray) -> bool:
        return bool(((point >= self.space.lowest(point)) & (point <= self.space.highest)).all())

    def _maximise_by_sqp(self, point: np.ndarray, best: float, free: np.ndarray) -> Maximum:
        """Follow floors that move with the parameters, and rises that have no end."""
        if not self.allows(point):  # a held entry is below its floor, which the others may lower
            point = self._lower_floors(point, free)
            best = self.evaluate(point)[0]
            if not self.allows(point):
                return Maximum(point, best, False, None)
        for _ in range(_MOST_ROUNDS):
            directions = self._standard_errors(point, free)
            trial = self._within_limits(self._climb(point, best, directions), free)
            value, gradient = self.evaluate(trial)
            gain = value - best if self.allows(trial) else -np.inf
            if gain > 0:
                point, best = trial, value
            level = gain >= 0 and np.sum((gradient @ directions) ** 2) < 100 * _TOLERANCE
            if level or gain < 100 * _TOLERANCE:
                found = level or self.on_limit(point).any() or self._is_level(point, directions)
                return Maximum(point, best, bool(found) and best > -_HOPELESS, directions)
        return Maximum(point, best, False, directions)

    def _lower_floors(self, point: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Return the nearest point within the limits, if there is one."""
        basis = self.space.basis[:, free] * free[:, None]
        return self._within_limits(
            self._minimise(lambda step: (step @ step / 2, step), point, basis), free
        )

    def _is_level(self, point: np.ndarray, directions: np.ndarray) -> bool:
        return bool(np.sum((self.evaluate(point)[1] @ directions) ** 2) < 1e-4)

    def _within_limits(self, point: np.ndarray, free: np.ndarray) -> np.ndarray:
        for _ in range(2):  # a limit may depend on an entry that has just been moved to its own
            point = np.where(free, np.clip(point, self._floor(point), self.space.highest), point)
        return point

    def _floor(self, point: np.ndarray) -> np.ndarray:
        lowest = self.space.lowest(point)
        return lowest * (1 + _MARGIN * np.sign(lowest))

    def _margins(self, point: np.ndarray) -> np.ndarray:
        """Return how far the point is within each limit, every one a smooth function."""
        space = self.space
        parts = [(point - space.fixed_floor) / self.sizes]
        parts.append(np.where(np.isfinite(space.highest), 1 - point / space.highest, np.inf))
        for at, floors in space.moving_floors(point):
            parts.append(((point[at, None] - floors) / self.sizes[at, None]).ravel())
        return np.fmin(np.fmax(np.concatenate(parts), -_NO_LIMIT), _NO_LIMIT)

    def _climb(self, origin: np.ndarray, value: float, directions: np.ndarray) -> np.ndarray:
        def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
            there, gradient = self.evaluate(origin + directions @ step)
            return value - there, -gradient @ directions

        return self._minimise(loss, origin, directions)

    def _minimise(self, loss: Callable, origin: np.ndarray, directions: np.ndarray) -> np.ndarray:
        # Of the many floors that a continuous modifier sets, only the nearest can bind soon.
        margins = self._margins(origin)
        nearest = np.argsort(margins)[: min(_MOST_LIMITS, np.sum(margins < _NO_LIMIT))]

        def room(step: np.ndarray) -> np.ndarray:
            return self._margins(origin + directions @ step)[nearest]

        result = minimize(
            loss,
            np.zeros(directions.shape[1]),
            jac=True,
            method="SLSQP",
            constraints=[{"type": "ineq", "fun": room}] if nearest.size else [],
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
