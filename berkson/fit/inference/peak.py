"""The highest maximum that profiling finds, with the profiles through it."""

import math

import numpy as np

from berkson.numerics.curvature import Curvature
from berkson.numerics.maximiser import TIE, Maximum, maximise
from berkson.numerics.profile import CUTOFF, Profile
from berkson.numerics.target import Target

_HIGHER = 1e-3  # a gain in log-likelihood that marks another peak
_MOST_RESTARTS = 3


class Peak:
    """The first block of the Target's space is the effect. It and theta2 are profiled."""

    def __init__(self, target: Target, best: Maximum) -> None:
        space = target.space
        self.target, self.best, self.curvature = target, best, Curvature(target, best)
        self.effects = list(space.blocks[0].rows)
        curved = [row for block in space.blocks if block.name == "theta2" for row in block.rows]
        entries = {name: space.names.index(name) for name in (*self.effects, *curved)}
        sd = self.curvature.sd
        self.profiles = {name: Profile(target, best, j, sd[j]) for name, j in entries.items()}
        self.limits: dict[str, tuple[float, float]] = {}
        self.curve: tuple[np.ndarray, np.ndarray] | None = None  # that of the first effect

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
        near = (found for found in self._seen() if self.best.value - found.value < CUTOFF)
        return all(found.converged for found in near)

    def _seen(self) -> list[Maximum]:
        return [found for profile in self.profiles.values() for found in profile.allowed()]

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

    def find_limits(self) -> Maximum | None:
        """Set `limits` and `curve`, and return a higher peak if they show one."""
        self.limits = {name: (p.limit(-1), p.limit(1)) for name, p in self.profiles.items()}
        self.curve = self.profiles[self.effects[0]].curve(*self.limits[self.effects[0]])
        highest = max(self._seen(), key=lambda found: found.value, default=self.best)
        if highest.value > self.best.value + _HIGHER and self._gain(highest) > _HIGHER:
            return self._climb_from(highest)
        return None

    def _climb_from(self, found: Maximum) -> Maximum:
        return maximise(self.target, found._replace(directions=None))


def highest_peak(target: Target, best: Maximum, *, limits: bool) -> Peak:
    """Move from `best` for as long as the profiles show something higher."""
    for restarts in range(_MOST_RESTARTS + 1):
        peak = Peak(target, best)
        better = peak.better_end() or (peak.find_limits() if limits else None)
        if better is None:
            return peak
        best = better if restarts < _MOST_RESTARTS else better._replace(converged=False)
    peak = Peak(target, best)
    if limits:
        peak.find_limits()
    return peak
