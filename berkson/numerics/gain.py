"""Parameters that enter as amplitude * exp(terms @ shape), and so trade off along ridges."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

# A shape is as good as infinite once its leading term outweighs the next by the exponential of
# the first of these. The second keeps its exponential finite.
_DECISIVE, _LARGEST_EXPONENT = 30.0, 190.0
_FURTHEST = 1e4  # in marked changes


class Multiplier(NamedTuple):
    """Blocks by name. Each has a first axis of categories, if the first amplitude has one."""

    amplitudes: tuple[str, ...]
    shapes: tuple[str, ...]  # there may be none
    terms: np.ndarray  # by row of the data, and by the shapes' entries in one category
    weights: np.ndarray  # each row's share of an amplitude's effect, where the shapes are 0


class Gain:
    """The mean over the rows of what multiplies an amplitude, which is 1 where the shapes are 0.

    `amplitudes` and `shapes` hold entries of a point, with a row for each category.
    """

    def __init__(
        self, multiplier: Multiplier, layout: Mapping[str, slice], sizes: np.ndarray
    ) -> None:
        every = np.arange(sizes.size)
        categories = every[layout[multiplier.amplitudes[0]]].size

        def entries(names: tuple[str, ...]) -> np.ndarray:
            parts = (every[layout[name]].reshape(categories, -1) for name in names)
            return np.hstack([np.zeros((categories, 0), int), *parts])

        self.amplitudes, self.shapes = entries(multiplier.amplitudes), entries(multiplier.shapes)
        counted = multiplier.weights > 0
        terms, weights = multiplier.terms[counted], multiplier.weights[counted]
        if terms.size:
            terms, which = np.unique(terms, axis=0, return_inverse=True)
            weights = np.bincount(which, weights)
        else:
            terms, weights = terms[:1], np.ones(1)
        self._terms = terms * sizes[self.shapes[0]]
        self._log_weights = np.log(weights / weights.sum())
        # The change of shape that comes nearest to multiplying every row by e.
        self.common_factor = np.linalg.lstsq(self._terms, np.ones(len(terms)))[0]
        # The coordinates that stand for minus and plus infinity, by shape.
        self.ends = np.array([[s * _extent(s * x) for x in self._terms.T] for s in (-1, 1)])
        self._last: tuple[bytes, tuple[np.ndarray, np.ndarray]] | None = None

    def log(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each category's log gain as a column, and its derivatives by the shapes."""
        shapes, last = point[self.shapes], self._last
        if last is None or last[0] != shapes.tobytes():
            exponents = shapes @ self._terms.T + self._log_weights
            top = exponents.max(axis=1, keepdims=True)
            shares = np.exp(exponents - top)
            total = shares.sum(axis=1, keepdims=True)
            found = (top + np.log(total)).clip(-650, 650), shares @ self._terms / total
            last = self._last = shapes.tobytes(), found
        return last[1]

    def __call__(self, point: np.ndarray) -> np.ndarray:
        """Return each entry's gain, which is 1 for all but the amplitudes."""
        gains = np.ones(point.size)
        gains[self.amplitudes] = np.exp(self.log(point)[0])
        return gains

    def category(self, entry: int) -> int:
        """Return that of an amplitude or a shape."""
        return int(np.nonzero(np.hstack([self.amplitudes, self.shapes]) == entry)[0][0])


def _extent(term: np.ndarray) -> float:
    """Return the coefficient of this term beyond which little changes, or it would overflow."""
    values = np.unique(term)
    gap = values[-1] - values[-2] if values.size > 1 else 0.0
    return 1 / max(gap / _DECISIVE, abs(values[-1]) / _LARGEST_EXPONENT, 1 / _FURTHEST)
