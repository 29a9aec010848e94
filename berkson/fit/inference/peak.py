"""The highest maximum that profiling finds, with the profiles through it."""

import math
from collections.abc import Sequence

import numpy as np

from berkson.numerics.curvature import Curvature
from berkson.numerics.maximiser import TIE, Maximum, maximise
from berkson.numerics.profile import CUTOFF, Atlas, Profile
from berkson.numerics.ridge_profile import RidgeProfile
from berkson.numerics.target import Target

_HIGHER = 1e-3  # a gain in log-likelihood that marks another peak
_MOST_RESTARTS = 6
_FAR = 8.0  # in marked changes
_LARGE_GAIN = 5.0  # in its log


class Peak:
    """The first block of the Target's space is the effect. It is profiled, with what shapes it.

    `others` are the ends of searches elsewhere, such as at lower peaks. `parts` are the leading
    terms of a Target that is a mixture, each with its own maximum.
    """

    def __init__(
        self,
        target: Target,
        best: Maximum,
        others: Sequence[Maximum] = (),
        parts: Sequence[tuple[Target, Maximum]] = (),
    ) -> None:
        space = target.space
        self.target, self.best, self.curvature = target, best, Curvature(target, best)
        self.effects = list(space.blocks[0].rows)
        self.atlas = Atlas(peaks=list(others), parts=list(parts), seen=list(others))
        entries, kind = list(range(len(self.effects))), Profile
        if space.gain:
            entries = sorted([*space.gain.amplitudes.flat, *space.gain.shapes.flat])
            kind = RidgeProfile
        sd = self.curvature.sd
        self.profiles = {space.names[j]: kind(target, best, j, sd[j], self.atlas) for j in entries}
        self.limits: dict[str, tuple[float, float]] = {}
        self.curve: tuple[np.ndarray, np.ndarray] | None = None  # that of the first effect
        # The signs of the infinities that the data do not reject, for each shape that has any.
        self.unbounded: dict[str, list[int]] = {}
        self.runaways: dict[str, int] = {}  # those toward which the peak itself lies

    @property
    def flat(self) -> bool:
        """Whether the one effect makes no difference to the likelihood."""
        profile, *others = self.profiles.values()
        if others or not profile.compact:
            return False
        return max(profile.deviance(0.0), profile.deviance(math.inf)) < 20 * TIE

    @property
    def profiles_converged(self) -> bool:
        """Whether every search that bears on a limit or a test reached its maximum."""
        return all(profile.converged for profile in self.profiles.values())

    @property
    def irregular(self) -> np.ndarray:
        """Say which entries scale or shape an effect that has an `unbounded` shape."""
        space = self.target.space
        found = np.isin(space.names, list(self.unbounded))
        if space.gain:
            entries = np.hstack([space.gain.amplitudes, space.gain.shapes])
            found[entries[found[entries].any(axis=1)]] = True
        return found

    def _gain(self, found: Maximum) -> float:
        """Return how much higher it is, or minus infinity if that may be an approximation's."""
        gain = found.value - self.best.value
        if gain > -TIE and 2 * self.target.inaccuracy(found.point, found.value) > gain + _HIGHER:
            return -math.inf
        return gain

    def better_end(self) -> Maximum | None:
        """Return a maximum from an effect of 0 or infinity, if that fits at least as well."""
        for profile in self.profiles.values():
            for value in (0.0, math.inf) if profile.compact else ():
                if (end := profile.at(value)) is self.best:
                    break
                if (gain := self._gain(end)) > -TIE:
                    return self._climb_from(end) if gain > _HIGHER else end
        return None

    def scan_shapes(self) -> Maximum | None:
        """Follow each shape to both infinities, and return a higher peak if that shows one."""
        shapes = {
            name: profile
            for name, profile in self.profiles.items()
            if isinstance(profile, RidgeProfile) and profile.is_shape
        }
        for name, profile in shapes.items():
            profile.scan()
            ends = profile.at_ends
            if sides := [side for side in ends if ends[side] < CUTOFF]:
                self.unbounded[name] = sides
            # If both ends fit as well, there is no effect for it to shape.
            level = [side for side in ends if ends[side] < 2 * _HIGHER]
            place = self.best.point[self.target.space.names.index(name)]
            if len(level) == 1:
                self.runaways[name] = level[0]
            elif not level and abs(place) > _FAR and np.sign(place) in sides:
                self.runaways[name] = int(np.sign(place))
        if self.runaways:
            self.curvature = Curvature(self.target, self.best, arbitrary=self._carried_away())
        return self._higher() if shapes else None

    def _carried_away(self) -> np.ndarray:
        """Say which entries run away, or go to 0 or infinity with one that does."""
        space, point = self.target.space, self.best.point
        assert space.gain is not None
        running = np.isin(space.names, list(self.runaways))
        carried = np.abs(space.gain.log(point)[0][:, 0]) > _LARGE_GAIN
        running[space.gain.amplitudes[carried & running[space.gain.shapes].any(axis=1)]] = True
        return running

    def find_limits(self) -> Maximum | None:
        """Set `limits` and `curve`, and return a higher peak if they show one."""
        first = self.profiles[self.effects[0]]
        self._update_limits()
        self.curve = first.curve(*self.limits[self.effects[0]])
        # Each profile's searches may have found values beyond another's limits.
        for _ in range(_MOST_RESTARTS):
            if not self._update_limits():
                break
            self.curve = first.curve(*self.limits[self.effects[0]])
        return self._higher()

    def _update_limits(self) -> bool:
        before = self.limits
        self.limits = {name: (p.limit(-1), p.limit(1)) for name, p in self.profiles.items()}
        return self.limits != before

    def _higher(self) -> Maximum | None:
        highest = max(self.atlas.seen, key=lambda found: found.value, default=self.best)
        if highest.value > self.best.value + _HIGHER and self._gain(highest) > _HIGHER:
            return self._climb_from(highest)
        return None

    def _climb_from(self, found: Maximum) -> Maximum:
        return maximise(self.target, found._replace(directions=None))


def running_away(curvature: Curvature) -> np.ndarray:
    """Return the sign of each shape that a search left far out on a level ridge, or else 0."""
    space, point = curvature.target.space, curvature.best.point
    signs = np.zeros(point.size)
    if space.gain:
        shapes, amplitudes = space.gain.shapes, space.gain.amplitudes
        effect = np.abs(point * space.gains(point))[amplitudes].max(axis=1, keepdims=True) > 1e-6
        far = curvature.undetermined[shapes] & effect & (np.abs(point[shapes]) > 1)
        signs[shapes] = far * np.sign(point[shapes])
    return signs


def highest_peak(
    target: Target,
    best: Maximum,
    *,
    limits: bool,
    others: Sequence[Maximum] = (),
    parts: Sequence[tuple[Target, Maximum]] = (),
) -> Peak:
    """Move from `best` for as long as the profiles show something higher."""
    for restarts in range(_MOST_RESTARTS + 1):
        peak = Peak(target, best, others, parts)
        better = peak.better_end() or peak.scan_shapes() or (peak.find_limits() if limits else None)
        if better is None:
            return peak
        best = better if restarts < _MOST_RESTARTS else better._replace(converged=False)
    peak = Peak(target, best, others, parts)
    peak.scan_shapes()
    if limits:
        peak.find_limits()
    return peak
