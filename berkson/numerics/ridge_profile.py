"""The profile of an amplitude or a shape, whose likelihood may have several ridges."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import override

import numpy as np

from berkson.numerics.maximiser import ROUGH, TOLERANCE, Maximum, maximise
from berkson.numerics.profile import AT_CUTOFF, CUTOFF, Atlas, Profile
from berkson.numerics.straightened import Straightened
from berkson.numerics.target import HOPELESS, Target

_RUNGS = (0.5, 1, 2, 3.5, 6, 10, 18, 40, 120, 500)  # in marked changes
_REJECTED, _CRUDE = 25.0, 1.0  # a deviance beyond which a scan has only this tolerance
_ZERO, _INFINITE = 1e-9, 1e6  # an amplitude this many marked changes from 0 stands for these
_DISTINCT = 0.4  # how far apart the starts of rival searches are, in marked changes
_HOPELESS_START = 100.0  # a deviance from which none is made
_RIVALS = 3  # the landmarks from which a limit is searched again
_FAR = 4.0  # marked changes of a shape, beyond which a search may feel no slope leading back
_MOST_STEPS = 30


class RidgeProfile(Profile):
    """Searches begin where the mean effect, or each subgroup's, is as it was.

    The profile of an amplitude can jump at 0. Just beside 0, an infinite shape leaves some rows
    their effect; at 0 none has any, and across it every effect has the other sign.
    """

    def __init__(
        self, target: Target, best: Maximum, entry: int, sd: float, atlas: Atlas | None = None
    ) -> None:
        super().__init__(target, best, entry, sd, atlas)
        space, gain = target.space, target.space.gain
        assert gain is not None
        self._gain, self._category = gain, gain.category(entry)
        self._shapes = gain.shapes[self._category]
        self.is_shape = entry in self._shapes
        self._zero = 0.0  # values this near 0 stand for it
        if self.is_shape:
            self._ends = gain.ends[:, self._shapes == entry].ravel() * self._size
        else:
            self._ends = np.array([-1, 1]) * _INFINITE * self._size
            self._zero = _ZERO * self._size if self._shapes.size else 0.0
        self._greatest = float(self._ends[1])
        self.estimate = float(np.clip(space.reported(best.point)[entry], *self._ends))
        self._visited = {self.estimate: best}
        self._step = min(self._step, 4 * self._size + 2 * abs(self.estimate))
        self._regular = sd < self._size + abs(self.estimate) / 2
        self.at_ends: dict[int, float] = {}  # by side, the deviance of an infinite shape

    def scan(self) -> None:
        """Climb a shape's ladder of values to each end, and from each rung that stands out."""
        rungs = self._size * np.array([0, *_RUNGS, *(-x for x in _RUNGS)])
        rungs = np.sort(rungs[(rungs > 0.8 * self._ends[0]) & (rungs < 0.8 * self._ends[1])])
        ladder = {self.estimate: self._best}
        for side, end in zip((-1, 1), self._ends.tolist(), strict=True):
            ahead = rungs[side * (rungs - self.estimate) > 0.1 * self._size][::side]
            deviance, values = 0.0, [*ahead.tolist(), end]
            for count, value in enumerate(values):
                # Another peak may lie beyond a deep valley, but fewer and rougher steps cross it.
                rejected = deviance > _REJECTED
                if rejected and self._target.finer:  # quadrature is slow and poor out there
                    break
                if rejected and (len(values) - count) % 2 == 0:
                    continue
                deviance = self.deviance(value, _CRUDE if rejected else ROUGH)
                if rejected and deviance < _REJECTED:
                    deviance = self._polish(value, ROUGH)
                if CUTOFF < deviance < _REJECTED:
                    deviance = self._begin_afresh(value)
                if deviance < math.inf:
                    ladder[value] = self.at(value)
            self.at_ends[side] = self._polish(end, 100 * TOLERANCE) if deviance < 1 else deviance
        found = [ladder[value] for value in sorted(ladder)]
        self._atlas.landmarks += [(self._category, each) for each in found]
        for (left, rung), (_, right) in pairwise(pairwise(found)):
            stands_out = rung.value > max(left.value, right.value) + ROUGH
            if stands_out and rung is not self._best and rung.value > self._best.value - _REJECTED:
                top = maximise(self._target, rung._replace(directions=None), tolerance=ROUGH)
                self._atlas.landmarks.append((self._category, top))
                self._atlas.summits.append((self._category, top))
                self._atlas.seen.append(top)

    def _begin_afresh(self, value: float) -> float:
        """Search again from the middle if another shape is far out, and return the deviance."""
        found, others = self._visited[value], self._shapes[self._shapes != self._entry]
        if np.any(np.abs(found.point[others]) > _FAR):
            fresh = maximise(self._target, hold=(self._entry, value), tolerance=ROUGH)
            if fresh.value > found.value and self._target.space.allows(fresh.point):
                self._keep(value, fresh)
        return self.deviance(value)

    def _polish(self, value: float, tolerance: float) -> float:
        """Go on with a rough search, and return the deviance."""
        rough, hold = self._visited[value], (self._entry, value)
        if rough is not self._best:
            self._keep(value, maximise(self._target, rough, hold=hold, tolerance=tolerance))
        return self.deviance(value)

    @property
    @override
    def converged(self) -> bool:
        at_limits = (self._visited.get(limit) for limit in self._limits.values())
        return not self._unsettled and all(found.converged for found in at_limits if found)

    @override
    def _search(self, value: float, tolerance: float) -> Maximum:
        hold = (self._entry, value)
        chart = Straightened(self._target, hold)
        # A limit is sought along a ridge that is not rejected: a scan also follows the others.
        near, *others = self._neighbours(value, math.inf if tolerance >= ROUGH else 1.02 * CUTOFF)
        start, coordinate = chart.enter(near), value / self._size
        points = []
        if self._apart(self._value(near), value) > 1:
            start = start._replace(directions=None)  # its curvatures say nothing of those here
        elif near is self._best and self._regular:  # the normal approximation gives the start
            return chart.leave(maximise(chart, start, hold=hold, tolerance=tolerance))
        if others:
            change = chart.space.inner(others[0].point) - start.point
            if abs(ahead := coordinate - start.point[self._entry]) < 3 * abs(change[self._entry]):
                points.append(start.point + change * ahead / change[self._entry])
        points += [chart.space.inner(point) for point in self._moved(near, value)]
        if near is not self._best:
            points += [chart.space.inner(point) for point in self._moved(self._best, value)]
        scored = []
        for point in points:
            scored.append(self._scored(chart, point, value))
            if scored[-1].value > near.value - 1:  # good enough
                break
        chosen = max(scored, key=lambda each: each.value)
        if np.abs(chosen.point - start.point)[: chart.space.common].max() < 3:
            chosen = chosen._replace(directions=start.directions)
        return chart.leave(maximise(chart, chosen, hold=hold, tolerance=tolerance))

    def _neighbours(self, value: float, deviance: float) -> list[Maximum]:
        near = [each for each in self.allowed() if each.value > self._best.value - deviance / 2]
        return sorted(near or [self._best], key=lambda each: self._apart(self._value(each), value))

    def _apart(self, first: float, second: float) -> float:
        """Return how far apart two values are, in marked changes."""
        scale = self._size
        if self._zero and first * second > 0:
            scale = min(scale, abs(first), abs(second))
        return abs(math.asinh(first / scale) - math.asinh(second / scale))

    def _moved(self, found: Maximum, value: float) -> Iterator[np.ndarray]:
        """Yield the point at this value: with the mean effect kept, and with all else kept."""
        gain, shapes, entry = self._gain, self._shapes, self._entry
        plain = found.point.copy()
        plain[entry] = value / self._size
        before = gain(found.point)
        if self.is_shape:
            yield plain * (before / gain(plain))
        elif shapes.size and (ratio := found.point[entry] / (plain[entry] or math.inf)) > 0:
            subgroups, mean = plain.copy(), plain.copy()
            subgroups[shapes] += math.log(ratio) * gain.common_factor
            for _ in range(4):  # Newton's steps
                logs, slopes = (part[self._category] for part in gain.log(mean))
                short = math.log(ratio) + math.log(before[entry]) - logs[0]
                mean[shapes] += slopes * short / max(slopes @ slopes, 1e-2)
                mean[shapes] = mean[shapes].clip(*gain.ends)
            for point in (subgroups, mean):
                point[shapes] = point[shapes].clip(*gain.ends)
                others = np.arange(point.size) != entry
                yield np.where(others, point * (before / gain(point)), point)
        yield plain

    def _scored(self, chart: Straightened, point: np.ndarray, value: float) -> Maximum:
        """Return a start at this value. One below a floor ranks last."""
        space, point = chart.space, point.copy()
        point[self._entry] = value / self._size
        point = space.clip(point, np.arange(point.size) != self._entry)
        return Maximum(point, chart(point).value if space.allows(point) else HOPELESS)

    @override
    def _rivals(self, value: float) -> Iterator[Maximum]:
        """Also search from the best few unlike landmarks, moved to the value."""
        yield from super()._rivals(value)
        chart = Straightened(self._target, hold := (self._entry, value))
        space, compared = chart.space, np.hstack([self._gain.amplitudes, self._gain.shapes]).ravel()
        compared = compared[compared != self._entry]

        def place(point: np.ndarray) -> np.ndarray:
            return np.arcsinh(point[compared])

        far = np.where(np.isin(compared, self._gain.shapes), math.asinh(_FAR), math.inf)
        nearest = self._neighbours(value, 1.02 * CUTOFF)[0]
        origins = [self._best, nearest, Maximum(self._target.space.start)]
        origins += [found for k, found in self._atlas.landmarks if k == self._category]
        points = [space.inner(point) for found in origins for point in self._moved(found, value)]
        inland = nearest.point.copy()  # off any plateau that the way to the limit has reached
        inland[self._shapes] = inland[self._shapes].clip(-1.5, 1.5)
        points.append(space.inner(inland))
        # Another category may be on one of its other peaks at the same time.
        shift = space.inner(nearest.point) - space.inner(self._best.point)
        summits = (found for k, found in self._atlas.summits if k != self._category)
        own = np.isin(
            np.arange(shift.size), [*self._gain.amplitudes[self._category], *self._shapes]
        )
        points += [
            np.where(own, space.inner(nearest.point), space.inner(each.point) + shift)
            for each in summits
        ]
        distinct = {place(point).round(1).tobytes(): point for point in points}
        starts = [self._scored(chart, point, value) for point in distinct.values()]
        tried, climbs = [place(space.inner(nearest.point))] if value in self._visited else [], 0
        for start in sorted(starts, key=lambda each: -each.value):
            if climbs == _RIVALS or 2 * (self._best.value - start.value) > _HOPELESS_START:
                break
            # Starts far out on one plateau count as one, which leaves a turn for the middle.
            gaps = (place(start.point).clip(-far, far) - x.clip(-far, far) for x in tried)
            if all(np.abs(gap).max() > _DISTINCT for gap in gaps):
                end = maximise(chart, start, hold=hold, tolerance=ROUGH)
                tried, climbs = [*tried, place(start.point), place(end.point)], climbs + 1
                yield chart.leave(end)

    @override
    def _first_inside(self, side: int) -> float:
        furthest = self._furthest(side)
        return self._resume_from(furthest, side, first=True) if furthest else self.estimate

    @override
    def _value(self, found: Maximum) -> float:
        return self._clipped(found.point[self._entry] * self._size)

    @override
    def _clipped(self, value: float) -> float:
        return float(min(max(value, self._ends[0]), self._ends[1]))

    @override
    def _walk(self, inside: float, side: int) -> float:
        space, step, end = self._target.space, self._step, float(self._ends[(side + 1) // 2])
        least = float(space.least[self._entry])
        if inside != self.estimate:  # the root of the deviance is roughly linear
            ahead = (CUTOFF / max(self.deviance(inside), 0.5)) ** 0.5 - 0.9
            step = max(min(step, ahead * abs(inside - self.estimate)), abs(inside) / 20)
            step = max(step, self._step / 50)
        if self._zero and min(abs(inside), abs(self.estimate)) < 1e-3 * self._size:
            step = max(step, self._size / 20)  # the scale there is that of an extreme shape
        for count in range(_MOST_STEPS):
            if inside != self.estimate and self._is_inaccurate(self._visited[inside]):
                self.inaccurate, self._reach[side] = True, inside
                break
            if inside / end > 0.5:
                break
            if side < 0 and (inside <= least or (least == 0 and inside <= self._zero)):
                return self._stop(inside, least, side)
            outside = max(min(inside + side * step, self._ends[1]), self._ends[0], least)
            if self._zero and side * inside < -self._zero and side * outside > side * inside / 4:
                # Approach 0 by ever larger factors, unless it can be passed with finite shapes.
                if self.deviance(0.0) > CUTOFF:
                    nearer = max(abs(inside) / 4.0**2.0 ** min(count, 6), self._zero)
                    outside = math.copysign(nearer, inside)
                else:
                    outside = 0.0
            floor = space.least_values(self._visited[inside].point)[self._entry]
            floor *= 1 + math.copysign(1e-9, floor)
            # Stop at the floor first. Other parameters may yet lower it.
            if outside < floor < inside - 1e-3 * abs(inside) and abs(floor) > 1e3 * self._zero:
                outside = floor
            if self.deviance(outside := float(outside)) > CUTOFF:
                limit = self._close_in(inside, outside, side)
                if not self._is_cramped(self.at(limit)):
                    return limit
                if self.is_shape or side * limit > 0:
                    break
                return self._stop(limit, 0.0, side)
            inside, step = outside, step * (2 + count)
        return math.inf if side > 0 else least

    def _is_cramped(self, found: Maximum) -> bool:
        """Say whether a search would gain by taking a shape past what stands for infinity."""
        others = self._shapes != self._entry
        shapes, ends = self._shapes[others], self._gain.ends[:, others]
        far = (found.point[shapes] / ends).max(axis=0) > 0.98
        if not far.any():
            return False
        chart = Straightened(self._target, (self._entry, self._value(found)))
        point = chart.space.inner(found.point)
        return bool(np.any((chart(point).gradient * point)[shapes[far]] > 1e-2))

    def _stop(self, inside: float, limit: float, side: int) -> float:
        """Return a limit short of the cut-off, for which the value `inside` stands."""
        self._visited[limit], self.reached[side] = self._visited[inside], False
        return limit

    def _close_in(self, inside: float, outside: float, side: int) -> float:
        """Return where the deviance crosses the cut-off between two values, or jumps over it."""
        if self._zero and 0 <= -side * inside <= self._zero and side * outside > 0:
            if self.deviance(across := side * self._zero) > CUTOFF:
                return self._stop(inside, 0.0, side)
            inside = across
        size, factor = self._size, 4.0
        if self._zero and inside * outside > 0:
            while (ratio := max(inside / outside, outside / inside)) > 20:
                probe = max(inside, outside, key=abs) / min(factor, ratio**0.5)
                within = self.deviance(probe) <= CUTOFF
                inside, outside = (probe, outside) if within else (inside, probe)
                factor *= factor
            size = min(size, max(abs(inside), abs(outside)))
        limit = self._crossing(inside, outside, size)
        if abs(self.deviance(limit) - CUTOFF) < AT_CUTOFF:
            self.inaccurate |= self._is_inaccurate(self.at(limit))
            return limit
        last = side * max(side * x for x in self._visited if self.deviance(x) <= CUTOFF)
        return self._stop(last, last, side)
