"""Climb within limits: by Newton's steps if the Target has second derivatives, or else by BFGS."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from berkson.numerics.information import Information
from berkson.numerics.space import Space
from berkson.numerics.target import Evaluation, Target

_MOST_REFUSALS = 3
_LONGEST_STEP = 30.0  # in standard errors
_LEAST_CURVATURE = 1e-2
# Smaller changes in a log-likelihood may be errors of quadrature, so the slope judges them.
_NOISE = 1e-3


class Maximum(NamedTuple):
    """Where a search ended, or where one should begin."""

    point: np.ndarray
    value: float = -math.inf
    converged: bool = False
    directions: np.ndarray | None = None  # columns of about a standard error, as BFGS left them
    information: Information | None = None  # if the Target computes it


class Newton:
    """Steps from the Target's own information. An entry that presses on a limit is held."""

    most_steps, most_cuts = 200, 25
    directions = None

    def __init__(self, space: Space, free: np.ndarray) -> None:
        self._space, self._free = space, free

    def propose(self, point: np.ndarray, here: Evaluation) -> tuple[np.ndarray, float]:
        """Return a move, and its squared length in standard errors before any shortening."""
        assert here.information is not None
        space, gradient = self._space, here.gradient
        pressed = np.where(gradient > 0, point >= space.ceiling, point <= space.floor)
        move = here.information.solve(gradient, self._free & ~pressed)
        length = float(move @ gradient)
        # Where the surface is nearly flat, Newton's step can be absurdly long.
        if move @ move > 4 and (longest := np.abs(move[: space.common]).max()) > 2:
            move *= min(1.0, (2 + np.abs(point[: space.common]).max()) / longest)
        return move, length

    def learn(self, fraction: float, fall: np.ndarray) -> None:
        """Learn nothing, as each point has its own information."""


class BFGS:
    """Steps in coordinates of about a standard error, which are learned from the gradients."""

    most_steps, most_cuts = 40, 5

    def __init__(self, space: Space, free: np.ndarray, directions: np.ndarray) -> None:
        self.directions = directions
        self._space = space
        self._limits = np.where(free, [space.floor, -space.ceiling], -np.inf)

    def propose(self, point: np.ndarray, here: Evaluation) -> tuple[np.ndarray, float]:
        """Return a move, and its squared length in standard errors before any shortening."""
        step = here.gradient @ self.directions
        move = self.directions @ step
        shortfall = (self._limits - [point + move, -point - move]).ravel()
        if np.any(shortfall > 0):
            step = step + _least_distance(np.vstack([self.directions, -self.directions]), shortfall)
        length = float(step @ step)
        self._step = step * (_LONGEST_STEP / max(length**0.5, _LONGEST_STEP))
        if self._space.stride < math.inf:
            longest = np.max(np.abs(self.directions @ self._step) / self._space.scales(point))
            self._step /= max(longest / self._space.stride, 1.0)
        return self.directions @ self._step, length

    def learn(self, fraction: float, fall: np.ndarray) -> None:
        """Apply BFGS in product form, damped as by Powell where the curve is flat or convex."""
        step, fall = fraction * self._step, fall @ self.directions
        length, curvature = step @ step, step @ fall
        if curvature < 0.1 * length:
            share = 0.9 * length / (length - curvature)
            fall, curvature = share * fall + (1 - share) * step, 0.1 * length
        change = step / (curvature * length) ** 0.5 - fall / curvature
        self.directions = self.directions + np.outer(self.directions @ step, change)


def _least_distance(matrix: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Return the shortest x with ``matrix @ x >= least``, by Lawson and Hanson's reduction."""
    norms = np.linalg.norm(matrix, axis=1)
    rows = np.isfinite(least) & (norms > 0)
    size = np.max(least[rows] / norms[rows])
    system = np.vstack([matrix[rows].T, least[rows] / size]) / norms[rows]
    target = np.append(np.zeros(matrix.shape[1]), 1.0)
    residual = system @ nnls(system, target, maxiter=30 * system.size)[0] - target
    return -size * residual[:-1] / min(residual[-1], -1e-14)


def standard_directions(target: Target, point: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Return columns that are independent changes of about a standard error in `free` entries."""
    axes = np.diag(target.space.scales(point))[:, free]
    information = target.differenced_information(point, free).dense()
    curvatures, vectors = np.linalg.eigh(axes.T @ information @ axes)
    return axes @ vectors / np.sqrt(np.maximum(np.abs(curvatures), _LEAST_CURVATURE))


def climb(
    target: Target, point: np.ndarray, here: Evaluation, rule: Newton | BFGS, tolerance: float
) -> Maximum:
    """Climb until a step's squared length is within `tolerance`, or give up where it is hard.

    It gives up after a few points below a floor that moves, and when no shorter step gains.
    """
    space, refused = target.space, 0

    def allowed(point: np.ndarray) -> bool:
        return not space.has_moving_floors or bool(np.all(point >= space.lowest(point)))

    for _ in range(rule.most_steps):
        move, length = rule.propose(point, here)
        if length < tolerance:
            last = np.minimum(np.maximum(point + move, space.floor), space.ceiling)
            # Along a flat direction even this step may be long, and leave the plateau.
            short = space.stride == math.inf or np.abs(move).max() < 0.05
            point = last if short and allowed(last) else point
            return Maximum(point, here.value + length / 2, True, rule.directions, here.information)
        for cut in range(rule.most_cuts):
            wanted = point + move / 3**cut
            trial = np.minimum(np.maximum(wanted, space.floor), space.ceiling)
            if allowed(trial):
                if _gains(here, there := target(trial), trial - point, wanted - point):
                    break
            elif (refused := refused + 1) > _MOST_REFUSALS:
                return Maximum(point, here.value, False, rule.directions, here.information)
        else:
            break
        rule.learn(3.0**-cut, here.gradient - there.gradient)
        point, here = trial, there
    return Maximum(point, here.value, False, rule.directions, here.information)


def _gains(here: Evaluation, there: Evaluation, move: np.ndarray, wanted: np.ndarray) -> bool:
    """Accept a rise; or within the noise, a move that flattens the slope or reaches a limit."""
    slope, rise = here.gradient @ move, there.value - here.value
    if rise > 1e-4 * max(slope, 0.0):
        return True
    progress = abs(there.gradient @ move) < 0.9 * slope or not np.allclose(move, wanted, atol=1e-12)
    return bool(slope < _NOISE and rise > -_NOISE and progress)
