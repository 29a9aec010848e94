"""Sequential quadratic programming, for floors that move and for rises that have no end."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import minimize

from berkson.numerics.climb import Maximum, standard_directions
from berkson.numerics.space import Space
from berkson.numerics.target import HOPELESS, Target

_MOST_ROUNDS, _MOST_STEPS = 25, 60
_MOST_LIMITS, _NO_LIMIT = 200, 1e9

type Loss = Callable[[np.ndarray], tuple[float, np.ndarray]]


def follow_limits(target: Target, start: Maximum, free: np.ndarray, tolerance: float) -> Maximum:
    """Go on from where a climb stalled, whitening the coordinates anew in each round."""
    space, point, value = target.space, start.point, start.value
    if not space.allows(point):  # a held entry is below its floor, which the others may lower
        axes = np.eye(point.size)[:, free]
        point = space.clip(
            minimise_within_limits(space, lambda x: (x @ x / 2, x), point, axes, 1e-9), free
        )
        value = target(point).value
        if not space.allows(point):
            return Maximum(point, value)
    for _ in range(_MOST_ROUNDS):
        directions = standard_directions(target, point, free)
        loss = _loss(target, point, value, directions)
        trial = space.clip(minimise_within_limits(space, loss, point, directions, tolerance), free)
        there = target(trial)
        gain = there.value - value if space.allows(trial) else -np.inf
        if gain > 0:
            point, value = trial, there.value
        level = gain >= 0 and np.sum((there.gradient @ directions) ** 2) < 100 * tolerance
        if level or gain < 100 * tolerance:
            found = (
                level
                or space.on_limit(point).any()
                or np.sum((target(point).gradient @ directions) ** 2) < 1e-4
            )
            return Maximum(point, value, bool(found) and value > HOPELESS, directions)
    return Maximum(point, value, False, directions)


def _loss(target: Target, origin: np.ndarray, value: float, directions: np.ndarray) -> Loss:
    def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
        there = target(origin + directions @ step)
        return value - there.value, -there.gradient @ directions

    return loss


def _margins(space: Space, point: np.ndarray) -> np.ndarray:
    """Return how far the point is within each limit, every one a smooth function."""
    parts = [point - space.floor]
    parts.append(np.where(np.isfinite(space.ceiling), 1 - point / space.ceiling, np.inf))
    parts += [(point[at, None] - floors).ravel() for at, floors in space.moving_floors(point)]
    return np.fmin(np.fmax(np.concatenate(parts), -_NO_LIMIT), _NO_LIMIT)


def _margin_slopes(space: Space, point: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return some margins' derivatives. Only a few entries can move a floor."""
    slopes, size = np.zeros((rows.size, point.size)), point.size
    low, high = rows < size, (rows >= size) & (rows < 2 * size)
    slopes[low, rows[low]] = 1.0
    slopes[high, rows[high] - size] = -1 / space.ceiling[rows[high] - size]
    if (moving := ~low & ~high).any():
        here, steps = _margins(space, point)[rows[moving]], 1e-7 * space.scales(point)
        for entry in np.flatnonzero(~space.separable[: space.common]):
            there = _margins(space, point + steps * (np.arange(size) == entry))[rows[moving]]
            slopes[moving, entry] = (there - here) / steps[entry]
    return slopes


def minimise_within_limits(
    space: Space,
    loss: Loss,
    origin: np.ndarray,
    directions: np.ndarray,
    tolerance: float,
    further: Sequence[dict[str, Any]] = (),
) -> np.ndarray:
    """Return where a loss of steps along `directions` is least, under any `further` constraints."""
    # Of the many floors that a continuous modifier sets, only the nearest can bind soon.
    margins = _margins(space, origin)
    nearest = np.argsort(margins)[: min(_MOST_LIMITS, np.sum(margins < _NO_LIMIT))]

    def room(step: np.ndarray) -> np.ndarray:
        return _margins(space, origin + directions @ step)[nearest]

    def slopes(step: np.ndarray) -> np.ndarray:
        return _margin_slopes(space, origin + directions @ step, nearest) @ directions

    result = minimize(
        loss,
        np.zeros(directions.shape[1]),
        jac=True,
        method="SLSQP",
        constraints=[*[{"type": "ineq", "fun": room, "jac": slopes}][: nearest.size], *further],
        options={"ftol": tolerance, "maxiter": _MOST_STEPS},
    )
    return origin + directions @ result.x
