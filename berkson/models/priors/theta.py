"""The priors of theta, cut off below where a relative risk would be negative."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from berkson.models.arrays import JEFFREYS, LOG_NORMAL, NORMAL, ThetaDensity
from berkson.numerics.array_math import Numeric, log_normal_tail, namespace

_TINY = 1e-300


class FlooredPrior:
    """It integrates to 1 above any floor, so the parameters behind the floor keep their priors."""

    def __init__(self, arrays: ThetaDensity) -> None:
        self.arrays = arrays

    def lowest(self, floor: Numeric) -> Numeric:
        """Return the lower end of the prior's range."""
        signed = self.arrays.kind in (JEFFREYS, NORMAL)
        return floor if signed else namespace(floor).maximum(floor, 0.0)

    def log_density(self, theta: Numeric, floor: Numeric) -> Numeric:
        """Return the log density, for arrays or tensors."""
        xp = namespace(theta, floor)
        prior = self.arrays
        lowest = self.lowest(floor)
        if prior.kind == JEFFREYS:
            density = xp.log(self._jeffreys(theta) / self._jeffreys_mass_above(lowest))
        else:
            density = -(self._standardised(theta) ** 2 + math.log(math.tau * prior.scale**2)) / 2
            density -= log_normal_tail(self._standardised(lowest))
            if prior.kind == LOG_NORMAL:
                density -= xp.log(xp.maximum(theta, _TINY))
        return xp.where((theta >= lowest) & (theta <= prior.upper), density, -np.inf)

    def draw(self, floor: np.ndarray, rng: np.random.Generator, size: Any = None) -> np.ndarray:
        """Draw by inverting the distribution function."""
        from scipy.special import ndtri_exp

        prior = self.arrays
        lowest = self.lowest(np.asarray(floor))
        above = rng.random(lowest.shape if size is None else size)
        if prior.kind == JEFFREYS:
            grid, mass = self.jeffreys_mass
            target = mass[-1] - above * self._jeffreys_mass_above(lowest)
            return np.where(target < 0, target / self._height, np.interp(target, mass, grid))
        z = -ndtri_exp(np.log(above) + log_normal_tail(self._standardised(lowest)))
        value = prior.location + prior.scale * z
        return np.exp(value) if prior.kind == LOG_NORMAL else value

    @cached_property
    def jeffreys_mass(self) -> tuple[np.ndarray, np.ndarray]:
        """A grid of positive thetas, and the unnormalised mass from 0 up to each."""
        # The grid starts where the density is flat and the mass below it negligible.
        lowest = 1e-9 * min(self.arrays.upper, 1 / self.arrays.nodes.max())
        log_grid, step = np.linspace(np.log(lowest), np.log(self.arrays.upper), 8001, retstep=True)
        grid = np.exp(log_grid)
        heights = self._jeffreys(grid) * grid
        panels = (heights[:-2:2] + 4 * heights[1::2] + heights[2::2]) * step / 3  # Simpson's rule
        return grid[::2], np.append(0.0, np.cumsum(panels))

    @cached_property
    def _height(self) -> float:
        return float(self._jeffreys(np.zeros(())))

    def _jeffreys(self, theta: Numeric) -> Numeric:
        nodes = self.arrays.nodes
        positive = namespace(theta).maximum(theta, 0.0)
        return (self.arrays.weights * nodes / (1 + positive[..., None] * nodes)).sum(axis=-1) ** 0.5

    def _jeffreys_mass_above(self, lowest: Numeric) -> Numeric:
        xp = namespace(lowest)
        grid, mass = self.jeffreys_mass
        if xp is np:
            below = np.interp(lowest, grid, mass)
        else:  # the grid is geometric, which spares PyTensor a search that has no gradient
            place = xp.log(xp.maximum(lowest, grid[0]) / grid[0]) / math.log(grid[1] / grid[0])
            k = xp.clip(place.astype("int64"), 0, grid.size - 2)
            start, rise = xp.as_tensor(grid)[k], xp.as_tensor(np.diff(mass) / np.diff(grid))[k]
            below = xp.as_tensor(mass)[k] + rise * xp.maximum(lowest - start, 0.0)
        return xp.maximum(mass[-1] - below, _TINY) - self._height * xp.minimum(lowest, 0.0)

    def _standardised(self, theta: Numeric) -> Numeric:
        xp = namespace(theta)
        prior = self.arrays
        value = xp.log(xp.maximum(theta, _TINY)) if prior.kind == LOG_NORMAL else theta
        return (value - prior.location) / prior.scale
