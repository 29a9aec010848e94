"""The linear predictor at many draws of the parameters at once."""

from dataclasses import replace

import numpy as np

from berkson.models.predictor import Predictor
from berkson.models.symbolic import Parameters


class PredictorDraws:
    """Takes parameters whose first axis runs over draws.

    A Predictor already gives each category parameters of its own, so draws pose as categories.
    """

    def __init__(self, predictor: Predictor) -> None:
        self._stacked = replace(predictor, categories=("draws",))
        self._names, self._effect = tuple(predictor.dimensions), predictor.response.effect
        self._axes = 1 + bool(predictor.categories)

    def __call__(self, draws: Parameters, exposure: np.ndarray) -> np.ndarray:
        """Return eta, with the draws' axis after any leading axes of the exposure."""
        return self._unstack(draws, self._stacked(self._stack(draws), exposure))

    def effect(self, draws: Parameters, exposure: np.ndarray) -> np.ndarray:
        """Return the exposure's part of eta."""
        return self._unstack(draws, self._stacked.effect(self._stack(draws), exposure))

    def floor(self, draws: Parameters) -> np.ndarray:
        """Return the least theta, given the other parameters, in the shape of theta."""
        effect = draws[self._effect]
        floor = self._stacked.floor(self._stack(draws))
        return np.full(effect.size, floor).reshape(effect.shape)

    def _stack(self, draws: Parameters) -> Parameters:
        return {
            name: draws[name].reshape(-1, *draws[name].shape[self._axes :])
            for name in self._names
            if name in draws
        }

    def _unstack(self, draws: Parameters, eta: np.ndarray) -> np.ndarray:
        return eta.reshape(*eta.shape[:-2], *draws[self._effect].shape, eta.shape[-1])
