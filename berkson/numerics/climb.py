"""The quick climb: BFGS within fixed floors, in coordinates of about a standard error."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

_MOST_STEPS, _MOST_CUTS, _MOST_REFUSALS = 40, 5, 3
_LONGEST_STEP = 30.0
# Smaller changes in a log-likelihood may be errors of quadrature, so the slope judges them.
_NOISE = 1e-3


class Maximum(NamedTuple):
    """Where a search ended."""

    point: np.ndarray
    value: float
    converged: bool
    directions: np.ndarray | None  # columns of about a standard error, to start a nearby search


def climb(
    evaluate: Callable[[np.ndarray], tuple[float, np.ndarray]],
    start: Maximum,
    gradient: np.ndarray,
    floor: np.ndarray,
    allowed: Callable[[np.ndarray], bool],
    tolerance: float,
) -> Maximum:
    """Climb until a step's squared length is within `tolerance`, or give up where it is hard.

    It gives up after a few points that are not `allowed`, and when no shorter step gains.
    """
    point, value, _, directions = start
    assert directions is not None
    refused = 0
    for _ in range(_MOST_STEPS):
        step = _bounded_step(directions, gradient, floor - point)
        if (length := step @ step) < tolerance:
            last = np.maximum(point + directions @ step, floor)
            return Maximum(last if allowed(last) else point, value, True, directions)
        step = step * min(1, _LONGEST_STEP / length**0.5)
        for _ in range(_MOST_CUTS):
            move = directions @ step
            trial, slope = np.maximum(point + move, floor), gradient @ move
            if allowed(trial):
                there, next_gradient = evaluate(trial)
                flatter = abs(next_gradient @ move) < 0.9 * slope
                small = slope < _NOISE and there > value - _NOISE
                if there - value > 1e-4 * slope or (small and flatter):
                    break
            elif (refused := refused + 1) > _MOST_REFUSALS:
                return Maximum(point, value, False, directions)
            step = step / 3
        else:
            break
        directions = _updated(directions, step, (gradient - next_gradient) @ directions)
        point, value, gradient = trial, there, next_gradient
    return Maximum(point, value, False, directions)


def _bounded_step(directions: np.ndarray, gradient: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Return the step nearest to Newton's that moves each entry by at least `least`."""
    step = gradient @ directions
    shortfall = least - directions @ step
    if not np.any(shortfall > 0):
        return step
    # A least-distance problem, by Lawson and Hanson's reduction to non-negative least squares.
    norms = np.linalg.norm(directions, axis=1)
    rows = np.isfinite(least) & (norms > 0)
    size = np.max(shortfall[rows] / norms[rows])
    system = np.vstack([directions[rows].T, shortfall[rows] / size]) / norms[rows]
    target = np.append(np.zeros(step.size), 1.0)
    residual = system @ nnls(system, target, maxiter=30 * system.size)[0] - target
    return step - size * residual[:-1] / min(residual[-1], -1e-14)


def _updated(directions: np.ndarray, step: np.ndarray, fall: np.ndarray) -> np.ndarray:
    """Apply BFGS in product form, damped as by Powell where the curve is flat or convex."""
    length, curvature = step @ step, step @ fall
    if curvature < 0.1 * length:
        share = 0.9 * length / (length - curvature)
        fall, curvature = share * fall + (1 - share) * step, 0.1 * length
    change = step / (curvature * length) ** 0.5 - fall / curvature
    return directions + np.outer(directions @ step, change)
