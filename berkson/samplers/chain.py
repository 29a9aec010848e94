"""What the driver asks of a Markov chain."""

from abc import ABC, abstractmethod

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
