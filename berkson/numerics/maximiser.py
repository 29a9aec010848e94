"""The maximiser of every Target."""

import numpy as np

from berkson.numerics.climb import BFGS, Newton, climb, standard_directions
from berkson.numerics.climb import Maximum as Maximum
from berkson.numerics.sqp import follow_limits
from berkson.numerics.straightened import Straightened
from berkson.numerics.target import HOPELESS, Target

TOLERANCE = 1e-9
ROUGH = 2e-3  # the tolerance of a search that only looks around
TIE = 1e-7  # log-likelihoods closer than this are equal
_NEAR_INFINITY = 1 - 1e-3  # in a compact coordinate


def maximise(
    target: Target,
    near: Maximum | None = None,
    *,
    hold: tuple[int, float] | None = None,
    tolerance: float = TOLERANCE,
) -> Maximum:
    """Climb from the Space's start, or from the end of a search on this or a similar Target.

    `hold` is an entry and the natural value at which to keep it. `tolerance` is the squared
    distance from the maximum, in standard errors, at which the climb stops.
    """
    if target.space.gain:
        return _along_ridges(target, near, hold, tolerance)
    best, space = _search(target, near, hold, tolerance), target.space
    if hold is None and (far := space.compact & (best.point > _NEAR_INFINITY)).any():
        # The search creeps toward infinity if a covariate can absorb some of the unexposed.
        for entry in np.flatnonzero(far & (best.point < space.ceiling)).tolist():
            end = _search(target, best, (entry, space.greatest[entry]), tolerance)
            best = end if end.value > best.value - TIE else best
    return best


def _along_ridges(
    target: Target, near: Maximum | None, hold: tuple[int, float] | None, tolerance: float
) -> Maximum:
    space, chart = target.space, Straightened(target, hold)
    best = chart.leave(_search(chart, near and chart.enter(near), hold, tolerance))
    if hold is None:
        excess = best.point * np.minimum(space.gains(best.point), 1.0)
        far = (excess > 1 / (1 - _NEAR_INFINITY)) & (best.point < space.ceiling)
        for entry in np.flatnonzero(far & np.isfinite(space.ceiling)).tolist():
            start = best._replace(directions=None)
            end = _along_ridges(target, start, (entry, space.greatest[entry]), tolerance)
            best = end if end.value > best.value - TIE else best
    return best


def _search(
    target: Target, near: Maximum | None, hold: tuple[int, float] | None, tolerance: float
) -> Maximum:
    space = target.space
    near = near or Maximum(space.start)
    point, directions = near.point.copy(), near.directions
    free = np.ones(point.size, bool)
    if hold is not None:
        entry, coordinate = hold[0], max(space.coordinate(*hold), space.floor[hold[0]])
        if directions is not None and directions[entry].any():
            point, directions = _condition(point, directions, entry, coordinate)
        point[entry], free[entry] = coordinate, False
    point = space.clip(point, free)
    here = target(point)
    if hold is not None and here.value < near.value - 1e3:
        point, directions = space.clip(np.where(free, near.point, point), free), None
        here = target(point)
    if hold is not None and point.size == 1:
        return Maximum(point, here.value, True, np.zeros((1, 0)), here.information)

    if here.information is not None:
        found = climb(target, point, here, Newton(space, free), tolerance)
        if not space.has_moving_floors:
            return found
    elif here.value > HOPELESS:
        if directions is None or directions.shape[1] != free.sum():
            directions = standard_directions(target, point, free)
        found = climb(target, point, here, BFGS(space, free, directions), tolerance)
    else:
        found = Maximum(point, here.value)
    if found.converged:
        return found
    rough = tolerance >= ROUGH and space.stride < np.inf
    return follow_limits(target, found, free, tolerance / 100 if rough else TOLERANCE)


def _condition(
    point: np.ndarray, directions: np.ndarray, entry: int, coordinate: float
) -> tuple[np.ndarray, np.ndarray]:
    """Move one entry as a normal approximation would, and return the directions that keep it."""
    row = directions[entry]
    moved = point + directions @ row * (coordinate - point[entry]) / (row @ row)
    kept = directions @ np.linalg.qr(row[:, None], mode="complete")[0][:, 1:]
    kept[entry] = 0.0
    return moved, kept
