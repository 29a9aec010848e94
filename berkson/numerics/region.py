"""The parameters that the data do not reject, and how far a function of them ranges there."""

from collections.abc import Callable, Sequence

import numpy as np

from berkson.numerics.climb import Maximum, standard_directions
from berkson.numerics.profile import AT_CUTOFF, CUTOFF
from berkson.numerics.sqp import minimise_within_limits
from berkson.numerics.straightened import Straightened
from berkson.numerics.target import Target

_STEP, _TOLERANCE = 1e-5, 1e-6
_DISTINCT = 1.0  # how far a second start is from the first, in marked changes

# Takes natural points, one a row, and returns a number for each.
type Function = Callable[[np.ndarray], np.ndarray]


class Region:
    """The points with a deviance up to the cut-off. A function's range is its profile interval.

    `points` are those known so far, in natural form. They begin with those that profiling met,
    which lie on every ridge that it found.
    """

    def __init__(self, target: Target, best: Maximum, seen: Sequence[Maximum]) -> None:
        self._target, self._chart = target, Straightened(target)
        self._level = best.value - CUTOFF / 2
        within = [found.point for found in (best, *seen) if self._holds(found.value)]
        self._known = [self._chart.space.inner(point) for point in within]
        self.points = np.array([target.space.natural(point) for point in within])

    def _holds(self, value: float) -> bool:
        return value > self._level - AT_CUTOFF / 20

    def _natural(self, point: np.ndarray) -> np.ndarray:
        return self._target.space.natural(self._chart.space.outer(point))

    def highest(self, function: Function) -> np.ndarray:
        """Return the natural point at which the function is highest."""
        values, known = function(self.points), np.array(self._known)
        order = np.argsort(-values)
        shaping = np.arcsinh(known[order, : self._chart.space.common])
        shaping *= ~self._chart.space.separable[: shaping.shape[1]]
        elsewhere = order[np.abs(shaping - shaping[0]).max(axis=1) > _DISTINCT]
        scale = float(np.subtract(*np.quantile(values, [0.9, 0.1]))) or 1.0
        ends = [self._push(function, known[k], scale) for k in (order[0], *elsewhere[:1])]
        found = np.array([self.points[order[0]], *map(self._natural, ends)])
        return found[function(found).argmax()]

    def _push(self, function: Function, start: np.ndarray, scale: float) -> np.ndarray:
        """Raise the function from a start, and return the best point met within the region."""
        chart, space = self._chart, self._chart.space
        directions = standard_directions(chart, start, np.ones(start.size, bool))
        steps = _STEP * np.eye(space.common, start.size)
        met = [start]

        def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
            point = start + directions @ step
            values = function(np.array([self._natural(x) for x in (point, *point + steps)]))
            slopes = (values[1:] - values[0]) / _STEP
            return -values[0] / scale, -slopes @ directions[: space.common] / scale

        def room(step: np.ndarray) -> float:
            value = chart(point := start + directions @ step).value
            if self._holds(value) and space.allows(point):
                met.append(point)
            return max(value - self._level, -1e6)

        def slopes(step: np.ndarray) -> np.ndarray:
            return chart(start + directions @ step).gradient @ directions

        with np.errstate(all="ignore"):
            within = {"type": "ineq", "fun": room, "jac": slopes}
            minimise_within_limits(space, loss, start, directions, _TOLERANCE, [within])
            return met[np.nanargmax(function(np.array([self._natural(x) for x in met])))]
