"""Keep the true exposures at evenly spaced draws of a chain."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np


class Recorder:
    """A chain that keeps what `read` returns at every `stride`-th draw, up to `most` values."""

    def __init__(
        self, chain: Any, read: Callable[[], np.ndarray], *, stride: int = 1, most: float = math.inf
    ) -> None:
        self.kept: list[np.ndarray] = []
        self.stride, self._chain, self._read, self._most = stride, chain, read, most

    def advance(self, draws: np.ndarray, tune: int) -> None:
        """Fill each row of `draws` by one sweep."""
        while len(draws):
            due = tune + len(self.kept) * self.stride + 1
            rows, draws = np.split(draws, [due - self._chain.sweeps])
            self._chain.advance(rows, tune)
            if self._chain.sweeps == due:
                self.kept.append(self._read())
                if len(self.kept) > self._most:
                    self.thin()

    def thin(self) -> None:
        """Keep every other one, from now on too."""
        self.kept, self.stride = self.kept[::2], 2 * self.stride

    def acceptance(self) -> dict[str, np.ndarray]:
        """Return the chain's acceptance rates."""
        return self._chain.acceptance()
