"""Named parameters as one vector, in coordinates that do not depend on the data's units."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from berkson.numerics.gain import Gain, Multiplier

# How near its limit a coordinate is taken to be on it.
_ON_LIMIT = 1e-6
# Keeps a search this fraction inside a floor, at which the likelihood may be singular.
_MARGIN = 1e-9
_CELLS_AT_ONCE = 10_000_000  # of a design, since its QR decomposition makes two copies

type Values = dict[str, np.ndarray]


class Block(NamedTuple):
    """One named parameter, which may be an array."""

    name: str
    rows: Sequence[str]  # each entry's row in a summary
    shape: tuple[int, ...]
    start: ArrayLike
    # A marked change in each entry; or a matrix whose columns are such changes along the last axis.
    size: ArrayLike
    # A number, or a function of the other parameters that returns smooth floors along a last axis.
    lowest: float | Callable[[Values], np.ndarray] = -math.inf
    highest: float = math.inf  # stands for infinity
    # An entry for each stratum, which shares no term of the likelihood with another stratum's.
    # Such blocks come last, and have the same strata.
    by_stratum: bool = False
    separable: bool = False  # whether the likelihood may rise without end along its entries
    multiplier: Multiplier | None = None  # on the first block, if others shape its effect


class Absorption(NamedTuple):
    """Coefficients that absorb log(1 + t), where t is the first block over its size.

    The first block's coordinate is then t / (1 + t). Its infinity becomes an ordinary point, and
    its ridge with those coefficients becomes straight.
    """

    block: str | None  # None if the likelihood needs nothing absorbed
    coefficients: np.ndarray


class Space:
    """A *point* is the blocks' coordinates end to end. A step of 1 in any is a marked change.

    The *natural* form of a point has the same entries in the user's units.
    """

    stride = math.inf  # the longest step of a search, in marked changes

    def __init__(self, blocks: Sequence[Block], absorption: Absorption | None = None) -> None:
        self.blocks, self.absorption = tuple(blocks), absorption
        self.names = [row for block in blocks for row in block.rows]
        self.layout: dict[str, slice] = {}
        end = 0
        for block in blocks:
            self.layout[block.name] = slice(end, end := end + len(block.rows))
        common = [block for block in blocks if not block.by_stratum]
        # The number of entries that belong to no stratum, and their natural change by coordinate.
        self.common = sum(len(block.rows) for block in common)
        self.basis = block_diag(np.zeros((0, 0)), *map(_basis, common))
        local = [np.broadcast_to(b.size, b.shape) for b in blocks if b.by_stratum]
        self.sizes = np.concatenate([np.linalg.norm(self.basis, axis=1), *local])
        self.strata_shape = (len(local), local[0].size if local else 0)

        multiplier = blocks[0].multiplier if blocks else None
        self.gain = Gain(multiplier, self.layout, self.sizes) if multiplier else None

        self._absorbed = len(blocks[0].rows) if absorption else 0
        self.compact = np.arange(end) < self._absorbed  # the entries that are t / (1 + t)
        self._shift = np.zeros((self.common, self._absorbed))
        if absorption and absorption.block:
            each = np.kron(np.eye(self._absorbed), absorption.coefficients[:, None])
            self._shift[self.layout[absorption.block]] = each

        self.has_moving_floors = any(callable(block.lowest) for block in blocks)
        fixed = {b.name: -math.inf if callable(b.lowest) else b.lowest for b in blocks}
        self.least = self.join(fixed)  # natural; minus infinity for a floor that moves
        self.greatest = self.join({block.name: block.highest for block in blocks})
        self.floor = self.coordinates(_inside(self.least))
        self.ceiling = self.coordinates(self.greatest)
        self._infinite = self.coordinates(np.minimum(self.greatest, self.sizes / _ON_LIMIT) / 2)
        self._infinite[np.isinf(self.greatest)] = math.inf

    @cached_property
    def start(self) -> np.ndarray:
        """Where a search begins."""
        return self.point({block.name: block.start for block in self.blocks})

    @cached_property
    def separable(self) -> np.ndarray:
        """Whether each entry is in a separable block."""
        return self.join({block.name: block.separable for block in self.blocks}) > 0

    def join(self, values: Mapping[str, ArrayLike]) -> np.ndarray:
        """Put parameters, or derivatives by them, end to end."""
        joined = np.empty(len(self.names))
        for block in self.blocks:
            joined[self.layout[block.name]].reshape(block.shape)[...] = values[block.name]
        return joined

    def split(self, joined: np.ndarray) -> Values:
        """Undo `join`, keeping any leading axes."""
        leading = joined.shape[:-1]
        return {
            block.name: joined[..., self.layout[block.name]].reshape((*leading, *block.shape))
            for block in self.blocks
        }

    def by_stratum(self, joined: np.ndarray) -> np.ndarray:
        """Return a view of the strata's entries, by (stratum, block)."""
        return joined[self.common :].reshape(self.strata_shape).T

    def coordinates(self, natural: np.ndarray) -> np.ndarray:
        """Return each entry's coordinate, if its block has a size for each entry."""
        point = natural / self.sizes
        point[: self._absorbed] /= 1 + point[: self._absorbed]
        return point

    def coordinate(self, entry: int, value: float) -> float:
        """Return the coordinate at which an entry of such a block has this natural value."""
        ratio = value / self.sizes[entry]
        return ratio / (1 + ratio) if self.compact[entry] else ratio

    def point(self, values: Mapping[str, ArrayLike]) -> np.ndarray:
        """Return the point with these parameters."""
        natural = self.join(values)
        point = natural / self.sizes
        ratios = point[: self._absorbed].copy()
        absorbed = natural[: self.common] + self._shift @ np.log1p(ratios)
        point[: self.common] = np.linalg.solve(self.basis, absorbed)
        point[: self._absorbed] = ratios / (1 + ratios)
        return point

    def natural(self, point: np.ndarray) -> np.ndarray:
        """Return a point in the user's units."""
        natural = point * self.sizes
        natural[: self.common] = self.basis @ point[: self.common]
        if self._absorbed:
            rest = 1 - point[: self._absorbed]
            natural[: self._absorbed] /= rest
            natural[: self.common] += self._shift @ np.log(rest)
        return natural

    def values(self, point: np.ndarray) -> Values:
        """Return the parameters by name."""
        return self.split(self.natural(point))

    def reported(self, point: np.ndarray) -> np.ndarray:
        """Return the natural form, with exactly 0 or infinity for an entry on such a limit."""
        natural, on_limit = self.natural(point), self.on_limit(point)
        if on_limit.any():
            natural[on_limit > 0] = math.inf
            natural[(on_limit < 0) & (self.lowest(point) == 0)] = 0.0
            absorbing = self._shift @ (on_limit[: self._absorbed] > 0)
            natural[np.flatnonzero(absorbing)] = -math.inf * absorbing[absorbing != 0]
        return natural

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        """Return the derivatives of the common entries' natural form by their coordinates."""
        jacobian, rest = self.basis.copy(), 1 - point[: self._absorbed]
        jacobian[:, : self._absorbed] /= rest**2
        jacobian[:, : self._absorbed] -= self._shift / rest
        return jacobian

    def gradient(self, point: np.ndarray, derivatives: Mapping[str, ArrayLike]) -> np.ndarray:
        """Turn derivatives by the parameters into those by the coordinates."""
        natural = self.join(derivatives)
        gradient = natural * self.sizes
        gradient[: self.common] = natural[: self.common] @ self.basis
        if self._absorbed:
            rest = 1 - point[: self._absorbed]
            gradient[: self._absorbed] /= rest**2
            gradient[: self._absorbed] -= natural[: self.common] @ self._shift / rest
        return gradient

    def scales(self, point: np.ndarray) -> np.ndarray:
        """Return a marked change in each coordinate, which grows for one far toward infinity."""
        growing = np.isfinite(self.ceiling) & ~self.compact
        if self.gain:
            growing[self.gain.amplitudes] = True
        return np.where(growing, 1 / self.gains(point) + np.abs(point), 1.0)

    def gains(self, point: np.ndarray) -> np.ndarray | float:
        """Return what multiplies each entry's effect: a small amplitude may have a large one."""
        return self.gain(point) if self.gain else 1.0

    def lowest(self, point: np.ndarray) -> np.ndarray:
        """Return the least coordinate of each entry, given the others."""
        if not self.has_moving_floors:
            return self.floor
        lowest = self.floor.copy()
        for entries, floors in self.moving_floors(point):
            lowest[entries] = floors.max(axis=1)
        return lowest

    def least_values(self, point: np.ndarray) -> np.ndarray:
        """Return the natural form of `lowest`."""
        return np.where(np.isfinite(self.least), self.least, self.lowest(point) * self.sizes)

    def moving_floors(self, point: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield the entries whose floors move with the others, and a row of floors for each."""
        for block in self.blocks:
            if callable(block.lowest):
                entries = self.layout[block.name]
                # A modifier far out overflows, and leaves a floor of 0 or minus infinity.
                with np.errstate(all="ignore"):
                    floors = np.atleast_2d(block.lowest(self.values(point)))
                yield entries, floors / self.sizes[entries, None]

    def on_limit(self, point: np.ndarray) -> np.ndarray:
        """Return -1 for each entry at its least value, 1 for one at infinity, and otherwise 0."""
        gains = self.gains(point)
        infinite = point * np.minimum(gains, 1.0) > self._infinite
        return infinite.astype(int) - (point - self.lowest(point) < _ON_LIMIT / gains)

    def allows(self, point: np.ndarray) -> bool:
        """Say whether no entry is below its floor by more than a search's rounding."""
        return bool((point >= self.lowest(point) - _ON_LIMIT / self.gains(point)).all())

    def clip(self, point: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Move the `free` entries to within their limits."""
        point = np.where(free, np.minimum(np.maximum(point, self.floor), self.ceiling), point)
        if self.has_moving_floors:
            point = np.where(free, np.maximum(point, _inside(self.lowest(point))), point)
        return point

    def pinned(self, point: np.ndarray) -> np.ndarray:
        """Say which entries set a floor on which another one lies."""
        if not self.has_moving_floors:
            return np.zeros(point.size, bool)
        binding = (self.on_limit(point) < 0) & np.isinf(self.floor)
        if not binding.any():
            return binding
        floor, shifts = self.lowest(point)[binding], 1e-3 * np.eye(point.size)
        moved = [[self.lowest(point + side * s)[binding] for s in shifts] for side in (-1, 1)]
        return np.any(np.array(moved) != floor, axis=(0, 2))


def _basis(block: Block) -> np.ndarray:
    if np.ndim(block.size) == 2:
        return np.kron(np.eye(math.prod(block.shape[:-1])), np.asarray(block.size))
    return np.diag(np.broadcast_to(block.size, block.shape).ravel())


def _inside(floor: np.ndarray) -> np.ndarray:
    return floor * (1 + _MARGIN * np.sign(floor))


def coefficient_basis(covariates: np.ndarray) -> np.ndarray:
    """Return columns of coefficients whose predictions are orthogonal, with mean square 1."""
    triangle = covariates[:0]
    for rows in np.array_split(covariates, covariates.size // _CELLS_AT_ONCE + 1):
        triangle = np.linalg.qr(np.vstack([triangle, rows]), mode="r")
    return np.linalg.inv(triangle / np.sqrt(len(covariates)))
