"""The profile likelihood of one parameter."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri

from berkson.numerics.maximiser import ROUGH, TOLERANCE, Maximum, maximise
from berkson.numerics.target import Target

CUTOFF = float(chdtri(1, 0.05))
AT_CUTOFF = 0.005  # a deviance this near it moves a limit by a thousandth of a standard error
_MOST_DOUBLINGS, _MOST_RESUMPTIONS = 24, 8
_RIVAL_PARTS = 2
_CURVE_POINTS, _CURVE_TOLERANCE = 15, 1e-2
_INACCURATE = 0.05  # in the log-likelihood, which moves a limit by 0.025 standard errors
_BESIDE_THE_LIMIT = 0.8 * CUTOFF  # a deviance within 0.2 standard errors of it
_FAR = 1.5  # in the log of a coordinate


@dataclass
class Atlas:
    """What the profiles of one Target have learned of it, which they share."""

    peaks: list[Maximum] = field(default_factory=list)  # lower ones, known beforehand
    # If the Target is a mixture, its leading parts with their maxima. Each has a ridge of its own.
    parts: list[tuple[Target, Maximum]] = field(default_factory=list)
    seen: list[Maximum] = field(default_factory=list)  # the ends of searches, within the limits
    # Points along the ridges, to start from, each with the category whose shape was scanned.
    landmarks: list[tuple[int, Maximum]] = field(default_factory=list)
    summits: list[tuple[int, Maximum]] = field(default_factory=list)  # the peaks among those


class Profile:
    """The best log-likelihood at each natural value of one entry."""

    def __init__(
        self, target: Target, best: Maximum, entry: int, sd: float, atlas: Atlas | None = None
    ) -> None:
        space, self._atlas = target.space, atlas or Atlas()
        self._target, self._best, self._entry = target, best, entry
        self._size, self._greatest = space.sizes[entry], space.greatest[entry]
        self.estimate = min(float(space.reported(best.point)[entry]), self._greatest)
        self._visited = {self.estimate: best}
        self._forbidden: set[float] = set()  # those of them that ended below a floor
        self._step = 2 * sd if math.isfinite(sd) else self._size + abs(self.estimate) / 2
        self.inaccurate = False  # whether an approximate likelihood has made a limit doubtful
        self._reach = {-1: -math.inf, 1: math.inf}  # beyond which it is not to be trusted
        self.compact = bool(space.compact[entry])  # whether it can be evaluated at infinity
        self.positive = bool(space.least[entry] == 0)
        self.reached = {-1: True, 1: True}  # False if that limit is a floor, short of the cut-off
        self.spans_peaks = False  # whether a limit had to be moved out, over another peak
        self._limits: dict[int, float] = {}
        self._unsettled = False

    @property
    def converged(self) -> bool:
        """Whether every search that bears on a limit or a test reached its maximum."""
        near = (found for found in self.allowed() if self._best.value - found.value < CUTOFF)
        return not self._unsettled and all(found.converged for found in near)

    def at(self, value: float, tolerance: float = 100 * TOLERANCE) -> Maximum:
        """Return the maximum with the entry held at this value."""
        value = self._clipped(value)
        if value not in self._visited:
            self._keep(value, self._search(value, tolerance))
        return self._visited[value]

    def _clipped(self, value: float) -> float:
        return min(value, self._greatest)

    def _search(self, value: float, tolerance: float) -> Maximum:
        hold = (self._entry, value)
        return maximise(self._target, self._start(value), hold=hold, tolerance=tolerance)

    def _keep(self, value: float, found: Maximum) -> None:
        self._visited[value] = found
        if self._target.space.allows(found.point):
            self._atlas.seen.append(found)
            self._forbidden.discard(value)
        else:
            self._forbidden.add(value)

    def deviance(self, value: float, tolerance: float = 100 * TOLERANCE) -> float:
        """Return twice the log-likelihood lost: infinite if no relative risk allows the value."""
        space = self._target.space
        if value < space.least[self._entry]:
            return math.inf
        found = self.at(value, tolerance)
        allowed = self._clipped(value) not in self._forbidden
        return max(2 * (self._best.value - found.value), 0) if allowed else math.inf

    def allowed(self) -> list[Maximum]:
        """Return the searches so far that ended within the parameters' limits."""
        return [found for value, found in self._visited.items() if value not in self._forbidden]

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
        """Return the lower (-1) or the upper (+1) 95% limit: an end of the confidence set's hull.

        A limit stands once no search has found a value beyond it that the data do not reject.
        """
        challenged = side in self._limits
        limit = self._limits[side] if challenged else self._walk(self._first_inside(side), side)
        for _ in range(_MOST_RESUMPTIONS):
            if math.isinf(limit):
                break
            further = self._furthest(side, limit)
            if not (further := further or (None if challenged else self._challenge(limit, side))):
                break
            self.reached[side], challenged = True, False
            self.spans_peaks |= any(further is each for each in self._atlas.peaks)
            limit = self._walk(self._resume_from(further, side), side)
        else:
            self._unsettled = True
            limit = math.inf if side > 0 else float(self._target.space.least[self._entry])
        self._limits[side] = limit
        return limit

    def _first_inside(self, side: int) -> float:
        return self.estimate

    def _value(self, found: Maximum) -> float:
        return float(self._target.space.natural(found.point)[self._entry])

    def _within(self, found: Maximum) -> bool:
        return 2 * (self._best.value - found.value) < CUTOFF - AT_CUTOFF

    def _furthest(self, side: int, limit: float | None = None) -> Maximum | None:
        """Return the point furthest past a limit or the estimate that the data do not reject."""
        limit, entry = self.estimate if limit is None else limit, self._entry
        within = [found for found in self._atlas.seen if self._within(found)]
        for found in sorted(within, key=lambda each: -side * each.point[entry]):
            if side * (self._value(found) - limit) <= 1e-4 * abs(limit) + 1e-8 * self._size * (
                limit == 0
            ):
                break
            error = self._target.inaccuracy(found.point, found.value)
            if error < _INACCURATE or self._within(found._replace(value=found.value - error)):
                return found
        return None

    def _resume_from(self, found: Maximum, side: int, *, first: bool = False) -> float:
        """Return its value, and forget the searches beyond that, which followed a lower ridge."""
        value = self._value(found)
        known = [x for x, each in self._visited.items() if each is found]
        value = known[0] if known else value
        self._visited = {
            x: each
            for x, each in self._visited.items()
            if side * (x - value) < 0 or (known and first)
        } | {self.estimate: self._best}
        self._keep(value, found if known else found._replace(directions=None))
        return value

    def _challenge(self, limit: float, side: int) -> Maximum | None:
        """Search at a limit from other starts, and return any end that is short of the cut-off."""
        if not self.reached[side]:  # then just beyond it
            limit += side * (1e-3 * abs(limit) or 1e-4 * self._size)
        if limit < self._target.space.least[self._entry]:
            return None
        for end in self._rivals(limit):
            allowed = self._target.space.allows(end.point)
            if allowed and self._within(end) and not self._is_inaccurate(end):
                return end
        return None

    def _rivals(self, value: float) -> Iterator[Maximum]:
        """Yield the ends of searches at this value, from the parts that are highest there."""
        hold, parts = (self._entry, value), self._atlas.parts
        own = (maximise(part, peak, hold=hold, tolerance=ROUGH) for part, peak in parts)
        for start in sorted(own, key=lambda found: -found.value)[:_RIVAL_PARTS]:
            yield maximise(self._target, Maximum(start.point), hold=hold, tolerance=ROUGH)

    def _walk(self, inside: float, side: int) -> float:
        """Follow one ridge outward from a value that is not rejected, and return where it ends."""
        space, step = self._target.space, self._step
        if self.compact and (side > 0 or self.positive):
            end = math.inf if side > 0 else 0.0
            if self.deviance(end) <= CUTOFF and not self._is_inaccurate(self.at(end)):
                self.reached[side] = side > 0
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
                limit = self._crossing(inside, outside, self._size)
                if self.deviance(outside) == math.inf:
                    self.reached[side] = self.deviance(limit) > CUTOFF - AT_CUTOFF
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

    def _crossing(self, inside: float, outside: float, size: float) -> float:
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
            margin = (marks[-1] - marks[0]) / 6
            margin = margin if margin > 1e-7 * size else size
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
