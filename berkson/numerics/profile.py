"""The profile likelihood of one parameter."""

import math

import numpy as np
from scipy.optimize import brentq

from berkson.fit.likelihood.profile import CUTOFF
from berkson.numerics.maximiser import Maximum, Search

_MOST_DOUBLINGS = 24
_CURVE_POINTS = 13
_INACCURATE = 0.05  # in the log-likelihood, which moves a limit by 0.025 standard errors
_FAR = 1.5  # in the log of a value


class EntryProfile:
    """The best log-likelihood at each value of one parameter."""

    def __init__(self, search: Search, best: Maximum, entry: int, sd: float) -> None:
        self._search, self._best, self._entry = search, best, entry
        self.estimate, self.visited = float(best.point[entry]), {best.point[entry]: best}
        self._step = 2 * sd if math.isfinite(sd) else search.sizes[entry] + abs(self.estimate) / 2
        self.inaccurate = False  # whether an approximate likelihood has spoilt a limit
        self._reach = {-1: -math.inf, 1: math.inf}  # beyond which it is not to be trusted

    def deviance(self, value: float) -> float:
        """Return twice the log-likelihood lost: infinite if no relative risk allows the value."""
        if value < self._search.space.fixed_floor[self._entry]:
            return math.inf
        if value not in self.visited:
            start = self._start(value)
            self.visited[value] = self._search.maximise(start, hold=(self._entry, value))
        found = self.visited[value]
        return (
            max(2 * (self._best.value - found.value), 0)
            if self._search.allows(found.point)
            else math.inf
        )

    def _start(self, value: float) -> Maximum:
        """Begin at the nearest search's end, moved along the line from the next nearest."""
        usable = [x for x, found in self.visited.items() if self._search.allows(found.point)]
        first, *others = sorted(usable, key=lambda x: abs(x - value))
        near, size = self.visited[first], self._search.sizes[self._entry]
        if abs(math.asinh(value / size) - math.asinh(first / size)) > _FAR:
            return near._replace(directions=None)  # its curvatures say nothing of those here
        if others and near is not self._best and abs(value - first) < 3 * abs(others[0] - first):
            slope = (self.visited[others[0]].point - near.point) / (others[0] - first)
            return near._replace(point=near.point + slope * (value - first))
        return near

    def allowed(self) -> list[Maximum]:
        """Return the searches so far that ended within the parameters' limits."""
        return [found for found in self.visited.values() if self._search.allows(found.point)]

    def limit(self, side: int) -> float:
        """Return the lower (-1) or the upper (+1) 95% limit."""
        space, inside, step = self._search.space, self.estimate, self._step
        highest = space.highest[self._entry]
        for _ in range(_MOST_DOUBLINGS):
            outside = min(inside + side * step, highest)
            # Stop at the floor first. Other parameters may yet lower it.
            floor = space.lowest(self.visited[inside].point)[self._entry]
            if outside < (floor := floor * (1 + math.copysign(1e-9, floor))) < inside:
                outside = floor
            if self.deviance(outside) > CUTOFF:
                limit = self._crossing(inside, outside)
                nearest = min(self.allowed(), key=lambda x: abs(x.point[self._entry] - limit))
                self.inaccurate |= self._search.inaccuracy(nearest) > _INACCURATE
                return limit
            if self._search.inaccuracy(self.visited[outside]) > _INACCURATE:
                # Further out, errors of quadrature would pass for a limit or a higher peak.
                del self.visited[outside]
                self.inaccurate, self._reach[side] = True, inside
                break
            if outside == highest:
                break
            inside, step = outside, 2 * step
        return side * math.inf

    def _crossing(self, inside: float, outside: float) -> float:
        tolerance = 1e-5 * min(
            abs(outside - inside), self._search.sizes[self._entry] + abs(outside)
        )
        if (
            self.deviance(outside) == math.inf
            and self.deviance(inside + math.copysign(tolerance, outside - inside)) == math.inf
        ):
            return inside
        # The root of the deviance is nearly linear: in the value, or if that is large, in its log.
        size = self._search.sizes[self._entry]
        ends = {math.asinh(x / size): x for x in (inside, outside)}

        def excess(scaled: float) -> float:
            value = ends.get(scaled, size * math.sinh(scaled))
            return min(self.deviance(value), 25) ** 0.5 - CUTOFF**0.5

        low, high = sorted(ends)
        return size * math.sinh(brentq(excess, low, high, xtol=1e-5 * min(high - low, 1)))

    def curve(self, lower: float, upper: float) -> tuple[np.ndarray, np.ndarray]:
        """Return values and deviances from a little below the limits to a little above."""
        size = self._search.sizes[self._entry]
        marks = [x for x in (lower, self.estimate, upper) if abs(x) < 1e4 * size] or [0.0]
        margin = (marks[-1] - marks[0]) / 6 or size
        reach = [margin if math.isfinite(x) else 12 * margin for x in (lower, upper)]
        grid = np.linspace(marks[0] - reach[0], marks[-1] + reach[1], _CURVE_POINTS)
        grid = grid.clip(self._reach[-1], self._reach[1])
        values = sorted({*grid.tolist(), *marks}, key=lambda x: abs(x - self.estimate))
        pairs = np.array(sorted((x, self.deviance(x)) for x in values))
        allowed = np.isfinite(pairs[:, 1])
        return pairs[allowed, 0], pairs[allowed, 1]
