"""The profile likelihood of one parameter."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri

from berkson.numerics.maximiser import TOLERANCE, Maximum, maximise
from berkson.numerics.target import Target

CUTOFF = float(chdtri(1, 0.05))
_MOST_DOUBLINGS = 24
_CURVE_POINTS, _CURVE_TOLERANCE = 15, 1e-2
_INACCURATE = 0.05  # in the log-likelihood, which moves a limit by 0.025 standard errors
_BESIDE_THE_LIMIT = 0.8 * CUTOFF  # a deviance within 0.2 standard errors of it
_FAR = 1.5  # in the log of a coordinate


class Profile:
    """The best log-likelihood at each natural value of one entry."""

    def __init__(self, target: Target, best: Maximum, entry: int, sd: float) -> None:
        space = target.space
        self._target, self._best, self._entry = target, best, entry
        self._size, self._greatest = space.sizes[entry], space.greatest[entry]
        self.estimate = min(float(space.reported(best.point)[entry]), self._greatest)
        self._visited = {self.estimate: best}
        self._step = 2 * sd if math.isfinite(sd) else self._size + abs(self.estimate) / 2
        self.inaccurate = False  # whether an approximate likelihood has made a limit doubtful
        self._reach = {-1: -math.inf, 1: math.inf}  # beyond which it is not to be trusted
        self.compact = bool(space.compact[entry])  # whether it can be evaluated at infinity
        self.positive = bool(space.least[entry] == 0)

    def at(self, value: float, tolerance: float = 100 * TOLERANCE) -> Maximum:
        """Return the maximum with the entry held at this value."""
        value = min(value, self._greatest)
        if value not in self._visited:
            hold = (self._entry, value)
            self._visited[value] = maximise(
                self._target, self._start(value), hold=hold, tolerance=tolerance
            )
        return self._visited[value]

    def deviance(self, value: float, tolerance: float = 100 * TOLERANCE) -> float:
        """Return twice the log-likelihood lost: infinite if no relative risk allows the value."""
        space = self._target.space
        if value < space.least[self._entry]:
            return math.inf
        found = self.at(value, tolerance)
        return (
            max(2 * (self._best.value - found.value), 0) if space.allows(found.point) else math.inf
        )

    def allowed(self) -> list[Maximum]:
        """Return the searches so far that ended within the parameters' limits."""
        return [found for found in self._visited.values() if self._target.space.allows(found.point)]

    def _nearest(self, value: float) -> list[Maximum]:
        """Leave out searches far below the peak, whose other entries may have run away."""
        coordinate = self._target.space.coordinate(self._entry, value)
        near = (each for each in self.allowed() if each.value > self._best.value - CUTOFF)
        return sorted(near, key=lambda found: abs(found.point[self._entry] - coordinate))

    def _start(self, value: float) -> Maximum:
        """Begin at the nearest search's end, moved along the line from the next nearest."""
        entry, (near, *others) = self._entry, self._nearest(value)
        wanted, first = self._target.space.coordinate(entry, value), near.point[entry]
        if abs(math.asinh(wanted) - math.asinh(first)) > _FAR:
            return near._replace(directions=None)  # its curvatures say nothing of those here
        if others and (near is not self._best or near.directions is None):
            change = others[0].point - near.point
            if abs(wanted - first) < 3 * abs(change[entry]):
                return near._replace(point=near.point + change * (wanted - first) / change[entry])
        return near

    def _is_inaccurate(self, found: Maximum) -> bool:
        return self._target.inaccuracy(found.point, found.value) > _INACCURATE

    def limit(self, side: int) -> float:
        """Return the lower (-1) or the upper (+1) 95% limit."""
        space, inside, step = self._target.space, self.estimate, self._step
        if self.compact and (side > 0 or self.positive):
            end = math.inf if side > 0 else 0.0
            if self.deviance(end) <= CUTOFF and not self._is_inaccurate(self.at(end)):
                return end
        if self.positive and 0 < step < 1.5 * inside < self._greatest:  # skewed, as on a log scale
            step = inside * abs(math.expm1(side * step / inside))
        for _ in range(_MOST_DOUBLINGS):
            outside = min(inside + side * step, self._greatest)
            # Stop at the floor first. Other parameters may yet lower it.
            floor = space.least_values(self._visited[inside].point)[self._entry]
            if outside < (floor := floor * (1 + math.copysign(1e-9, floor))) < inside:
                outside = floor
            if self.deviance(outside) > CUTOFF:
                limit = self._crossing(inside, outside)
                if self.deviance(inside) < _BESIDE_THE_LIMIT:  # or else its check serves
                    self.inaccurate |= self._is_inaccurate(self._nearest(limit)[0])
                return limit
            if outside != self.estimate and self._is_inaccurate(self._visited[outside]):
                # Further out, errors of quadrature would pass for a limit or a higher peak.
                del self._visited[outside]
                self.inaccurate, self._reach[side] = True, inside
                break
            if outside == self._greatest:
                break
            inside, step = outside, 2 * step
        return math.inf if side > 0 else float(space.least[self._entry])

    def _crossing(self, inside: float, outside: float) -> float:
        size = self._size
        tolerance = 1e-5 * min(abs(outside - inside), size + abs(outside))
        if (
            self.deviance(outside) == math.inf
            and self.deviance(inside + math.copysign(tolerance, outside - inside)) == math.inf
        ):
            return inside
        # The root of the deviance is nearly linear: in the value, or if that is large, in its log.
        ends = {math.asinh(x / size): x for x in (inside, outside)}

        def excess(scaled: float) -> float:
            value = ends.get(scaled, size * math.sinh(scaled))
            return min(self.deviance(value), 25) ** 0.5 - CUTOFF**0.5

        low, high = sorted(ends)
        return size * math.sinh(brentq(excess, low, high, xtol=1e-5 * min(high - low, 1)))

    def curve(self, lower: float, upper: float) -> tuple[np.ndarray, np.ndarray]:
        """Return values and deviances from a little below the limits to a little above.

        A compact entry that cannot be negative is spaced on a log scale, between 0 and infinity.
        """
        size, logged = self._size, self.compact and self.positive
        least = 1e-6 * size if logged else -1e4 * size
        marks = [x for x in (lower, self.estimate, upper) if least < x < 1e4 * size]
        if logged:
            low, high = np.log(np.array(marks or [size])[[0, -1]] / size)
            margin = min((high - low) / 4, 1.0) or 1.0
            low = low - margin if lower > 0 else min(low, 0) - 4
            high = high + margin if upper < math.inf else max(high, 0) + 4
            grid = size * np.exp(np.linspace(low, high, _CURVE_POINTS))
            marks += [0.0, math.inf]
        else:
            marks = marks or [0.0]
            margin = (marks[-1] - marks[0]) / 6 or size
            reach = [margin if math.isfinite(x) else 12 * margin for x in (lower, upper)]
            grid = np.linspace(marks[0] - reach[0], marks[-1] + reach[1], _CURVE_POINTS)
        grid = grid.clip(self._reach[-1], self._reach[1])
        grid = grid[~np.isclose(grid[:, None], marks, rtol=1e-3, atol=0).any(axis=1)]
        values = sorted({*grid.tolist(), *marks}, key=lambda x: abs(x - self.estimate))
        # Only Newton's steps know how much a search that stops early has left to gain.
        tolerance = _CURVE_TOLERANCE if self._best.information else 1e-2 * _CURVE_TOLERANCE
        pairs = np.array(sorted((x, self.deviance(x, tolerance)) for x in values))
        allowed = np.isfinite(pairs[:, 1])
        return pairs[allowed, 0], pairs[allowed, 1]
