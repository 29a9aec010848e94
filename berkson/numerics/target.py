"""The Target: a function to be maximised, with its derivatives."""

import math
from typing import NamedTuple

import numpy as np

from berkson.numerics.information import Information
from berkson.numerics.space import Space, Values

HOPELESS = -1e30
# The step of the differences, as a fraction of a marked change.
_STEP = 1e-6


class Evaluation(NamedTuple):
    """A Target at a point. Derivatives are by the coordinates."""

    value: float
    gradient: np.ndarray
    information: Information | None = None  # if the Target computes it


class Target:
    """A log density on a Space.

    A subclass gives `log_density`, or else `derivatives` if it also has second derivatives.
    """

    space: Space
    finer: "Target | None" = None  # a more accurate form, if this one is approximate

    def log_density(self, values: Values) -> tuple[float, Values]:
        """Return the value, and its derivative by each parameter."""
        raise NotImplementedError

    def derivatives(self, point: np.ndarray) -> Evaluation:
        """Return the value and its derivatives by the coordinates."""
        value, gradient = self.log_density(self.space.values(point))
        return Evaluation(value, self.space.gradient(point, gradient))

    def __call__(self, point: np.ndarray) -> Evaluation:
        """Evaluate it. Overflow counts as a hopeless fit."""
        with np.errstate(all="ignore"):
            found = self.derivatives(point)
            if found.value > HOPELESS and math.isfinite(found.gradient @ found.gradient):
                return found
        return Evaluation(HOPELESS, np.zeros(point.size))

    def inaccuracy(self, point: np.ndarray, value: float) -> float:
        """Return how far off a value that was found at this point is."""
        return abs(self.finer(point).value - value) if self.finer else 0.0

    def differenced_information(self, point: np.ndarray, free: np.ndarray) -> Information:
        """Difference the gradient along the `free` entries, moving every stratum at once."""
        space, steps = self.space, _STEP * self.space.scales(point)
        size, (blocks, strata) = space.common, space.strata_shape
        common, cross = np.zeros((size, size)), np.zeros((strata, blocks, size))
        for entry in np.flatnonzero(free[:size]):
            falls = self._falls(point, np.arange(point.size) == entry, steps[entry])
            common[entry], cross[..., entry] = falls[:size], space.by_stratum(falls)
        local = np.zeros((strata, blocks, blocks))
        for block in range(blocks):
            moved = np.zeros(point.size, bool)
            space.by_stratum(moved)[:, block] = True
            local[:, block] = space.by_stratum(self._falls(point, moved & free, _STEP))
        return Information((common + common.T) / 2, cross, (local + local.mT) / 2)

    def _falls(self, point: np.ndarray, moved: np.ndarray, step: float) -> np.ndarray:
        """Return how fast the gradient falls as some entries rise: one-sidedly, near a limit."""
        ends, width = [], 0.0
        unlimited = self.space.separable[moved].all()
        ceiling = np.where(point > self.space.ceiling, math.inf, self.space.ceiling)
        for trial in (point - step * moved, point + step * moved):
            within = unlimited or np.all((trial >= self.space.lowest(trial)) & (trial <= ceiling))
            ends.append(self(trial if within else point).gradient)
            width += step if within else 0.0
        return (ends[0] - ends[1]) / (width or step)
