"""What the driver asks of a Markov chain, and warm-up in windows for those that adapt."""

from abc import ABC, abstractmethod
from typing import override

import numpy as np


class Chain(ABC):
    """Its draws do not depend on how its sweeps are split between calls."""

    width: int  # the numbers in one draw

    @abstractmethod
    def advance(self, draws: np.ndarray, tune: int) -> None:
        """Fill each row of `draws`, (sweep, width), by one sweep. The first `tune` are warm-up."""

    def acceptance(self) -> dict[str, np.ndarray]:
        """Return the acceptance rate since warm-up of each move that has one."""
        return {}

    def true_exposure(self) -> np.ndarray:
        """Return the true exposure of each row that goes with the latest draw."""
        raise NotImplementedError


class AdaptiveChain(Chain):
    """It learns nothing from the last window, and nothing adapts after warm-up."""

    sweeps = 0
    window: tuple[np.ndarray, ...] = ()  # the draws since it last learned

    @abstractmethod
    def window_ends(self, tune: int) -> list[int]:
        """Return the sweeps before the end of warm-up at which to learn, in order."""

    @abstractmethod
    def sweep(self, draws: np.ndarray, warming_up: bool) -> None:
        """Fill each row of `draws`, (sweep, width), by one sweep. None crosses a window's end."""

    @abstractmethod
    def learn(self, draws: np.ndarray) -> None:
        """Fit the proposals to a window's draws, (sweep, width)."""

    @override
    def advance(self, draws: np.ndarray, tune: int) -> None:
        while len(draws) and self.sweeps < tune:
            end = next(end for end in (*self.window_ends(tune), tune) if end > self.sweeps)
            rows, draws = np.split(draws, [end - self.sweeps])
            self.sweep(rows, warming_up=True)
            self.sweeps += len(rows)
            self.window = (*self.window, rows.copy())
            if self.sweeps == end:
                if end < tune:
                    self.learn(np.concatenate(self.window))
                self.window = ()
        if len(draws):
            self.sweep(draws, warming_up=False)
            self.sweeps += len(draws)
