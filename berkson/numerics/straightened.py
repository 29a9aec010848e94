"""Coordinates in which the ridges between amplitudes and shapes are straight."""

from collections.abc import Iterator
from typing import override

import numpy as np

from berkson.numerics.climb import Maximum
from berkson.numerics.space import Space
from berkson.numerics.target import Evaluation, Target

_LARGEST = 45.0  # of an amplitude's coordinate: well beyond infinity times a decisive shape
_WIDEST = 10.0  # standard error to begin a search with, in marked changes


class StraightSpace(Space):
    """Each free amplitude's coordinate is asinh(amplitude * gain).

    That is level as a shape runs to infinity and the amplitude to 0. It passes smoothly through 0,
    and far from 0 it is a logarithm, which an intercept can offset. A held amplitude keeps its
    own coordinate. Only what a search needs is defined here: `outer` gives the rest.
    """

    stride = 3.0  # a longer step may land on a plateau, and find no way back

    def __init__(self, space: Space, hold: tuple[int, float] | None) -> None:
        assert space.gain is not None
        vars(self).update(vars(space))
        self._outer, self._gain, self.gain = space, space.gain, None
        self._held = -1 if hold is None else hold[0]
        amplitudes, shapes = self._gain.amplitudes, self._gain.shapes
        self._is_moved = amplitudes != self._held
        self._moved = amplitudes[self._is_moved]
        self._held_amplitude = not self._is_moved.all()
        self.floor, self.ceiling = space.floor.copy(), space.ceiling.copy()
        self.floor[self._moved] = np.maximum(np.arcsinh(space.floor[self._moved]), -_LARGEST)
        self.ceiling[amplitudes], self.ceiling[self._moved] = np.inf, _LARGEST
        self.floor[shapes], self.ceiling[shapes] = self._gain.ends
        self._infinite, self.start = self.ceiling - 1e-6, self.inner(space.start)
        if hold is not None and self.has_moving_floors:
            self._fix_floors(space.coordinate(*hold))

    def _fix_floors(self, coordinate: float) -> None:
        """Spare the search its slower method, if the floors move only with what is held."""
        here, there = self.start.copy(), self.start + 0.1 * np.sqrt(2 + np.arange(self.start.size))
        here[self._held] = there[self._held] = coordinate
        pairs = zip(self.moving_floors(here), self.moving_floors(there), strict=True)
        if all(np.array_equal(first[1], second[1]) for first, second in pairs):
            lowest = self.lowest(here)
            self.floor = np.maximum(self.floor, lowest + 1e-9 * np.nan_to_num(np.abs(lowest)))
            self.has_moving_floors = False

    def inner(self, point: np.ndarray) -> np.ndarray:
        """Return a point of the outer Space in these coordinates."""
        inner = point.copy()
        inner[self._moved] = np.arcsinh((point * self._gain(point))[self._moved])
        return inner

    def outer(self, point: np.ndarray) -> np.ndarray:
        """Undo `inner`."""
        return self._outer_given(point, self._gain(point))

    def _outer_given(self, point: np.ndarray, gains: np.ndarray) -> np.ndarray:
        outer, moved = point.copy(), self._moved
        outer[moved] = np.sinh(_finite(point[moved])) / gains[moved]
        return outer

    def pulled(self, point: np.ndarray, outer: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Turn a gradient at the outer point into one by these coordinates."""
        gain, moved, pulled = self._gain, self._moved, gradient.copy()
        pulled[moved] *= np.cosh(_finite(point[moved])) / gain(point)[moved]
        by_log = ((gradient * outer)[gain.amplitudes] * self._is_moved).sum(axis=1, keepdims=True)
        pulled[gain.shapes] -= by_log * gain.log(point)[1]
        return pulled

    def outward(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the outer point's derivatives: by its own entry, and through the common ones."""
        gain, moved = self._gain, self._moved
        own, through = np.ones(point.size), np.zeros((self.common, self.common))
        own[moved] = np.cosh(_finite(point[moved])) / gain(point)[moved]
        values = self._is_moved * self.outer(point)[gain.amplitudes]
        slopes = gain.log(point)[1][:, None]
        through[gain.amplitudes[..., None], gain.shapes[:, None]] = -values[..., None] * slopes
        return own, through

    @override
    def scales(self, point: np.ndarray) -> np.ndarray:
        scales = np.ones(point.size)
        if self._held_amplitude:
            scales[self._held] = abs(point[self._held]) + 1 / self._gain(point)[self._held]
        scales[self._gain.shapes] = np.maximum(1, np.abs(point[self._gain.shapes]) / 4)
        return scales

    @override
    def moving_floors(self, point: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        if not self.has_moving_floors:
            return
        gains = self._gain(point)
        outer = self._outer_given(point, gains)
        for entries, floors in self._outer.moving_floors(outer):
            with np.errstate(all="ignore"):
                gain = gains[entries, None]
                floors = np.fmax(np.arcsinh(floors * gain), -2 * _LARGEST)
                if entries.start <= self._held < entries.stop:  # its room is on the same scale
                    held = self._held
                    room = np.arcsinh(point[held] * gains[held]) - floors[held - entries.start]
                    floors[held - entries.start] = point[held] - room
            yield entries, floors


def _finite(coordinates: np.ndarray) -> np.ndarray:
    """Clip them, as a search may try a point beyond the limits."""
    return np.minimum(np.maximum(coordinates, -_LARGEST), _LARGEST)


class Straightened(Target):
    """A Target on the `StraightSpace` of its own."""

    space: StraightSpace

    def __init__(self, target: Target, hold: tuple[int, float] | None = None) -> None:
        self._target, self.space = target, StraightSpace(target.space, hold)
        self._last: tuple[bytes, Evaluation] | None = None  # a start is scored, and then used

    @override
    def derivatives(self, point: np.ndarray) -> Evaluation:
        if self._last is None or self._last[0] != point.tobytes():
            found = self._target.derivatives(outer := self.space.outer(point))
            gradient = self.space.pulled(point, outer, found.gradient)
            self._last = point.tobytes(), Evaluation(found.value, gradient)
        return self._last[1]

    def enter(self, found: Maximum) -> Maximum:
        """Return a search's end in these coordinates."""
        point, directions = self.space.inner(found.point), found.directions
        if directions is not None:
            own, through = self.space.outward(point)
            directions = directions.copy()
            directions[: len(through)] -= through @ directions[: len(through)]
            directions /= own[:, None]
            scaled = directions / self.space.scales(point)[:, None]
            if not np.abs(scaled).max(initial=0) < 1e6:
                directions = None
            elif np.abs(scaled).max(initial=0) > _WIDEST:  # flat there, but perhaps not nearby
                _, widths, axes = np.linalg.svd(scaled, full_matrices=False)
                directions = directions @ axes.T / np.maximum(widths / _WIDEST, 1.0)
        return Maximum(point, found.value, found.converged, directions)

    def leave(self, found: Maximum) -> Maximum:
        """Undo `enter`."""
        directions = found.directions
        if found.directions is not None:
            own, through = self.space.outward(found.point)
            directions = found.directions * own[:, None]
            directions[: len(through)] += through @ found.directions[: len(through)]
        return Maximum(self.space.outer(found.point), found.value, found.converged, directions)
