"""One chain of each sampler. A draw is a point, followed by its move's energy error."""

from typing import override

import numpy as np

from berkson.models.linear_model import LinearModel
from berkson.samplers.chain import AdaptiveChain, Chain
from berkson.samplers.gustafson import gibbs
from berkson.samplers.gustafson.hamiltonian import run_moves
from berkson.samplers.gustafson.start import dispersed_point

# The axes are learned at these fractions of warm-up, each time from the draws since the last.
_WINDOW_ENDS = (0.1, 0.25, 0.5, 0.85)
_FEWEST_TO_LEARN_FROM = 20


class LinearChain(Chain):
    """Starts near `centre`, scattered along `axes`."""

    def __init__(
        self, data: LinearModel, centre: np.ndarray, axes: np.ndarray, rng: np.random.Generator
    ) -> None:
        self.data, self.axes, self.rng = data, axes, rng
        self.point = dispersed_point(centre, axes, rng)
        self.width = centre.size + 1
        self._exposure_rng = rng.spawn(1)[0]  # so that recording does not change the draws

    @override
    def true_exposure(self) -> np.ndarray:
        return gibbs.draw_true(self.data, self.point, self._exposure_rng)


class GibbsChain(LinearChain):
    """The sampler of Gustafson's section 4.11.1."""

    @override
    def advance(self, draws: np.ndarray, tune: int) -> None:
        data, point, rng = self.data, self.point, self.rng
        for row in draws:
            true = gibbs.draw_true(data, point, rng)
            gibbs.update_coefficients(data, point, true, rng)
            gibbs.update_exposure_model(data, point, true, rng)
            gibbs.update_variances(data, point, true, rng)
            row[:-1], row[-1] = point, 0.0


class HamiltonianChain(LinearChain, AdaptiveChain):
    """Learns its axes and step during warm-up, and then keeps them."""

    def __init__(
        self, data: LinearModel, centre: np.ndarray, axes: np.ndarray, rng: np.random.Generator
    ) -> None:
        super().__init__(data, centre, axes, rng)
        self.state = np.append(self.point, rng.standard_normal(data.trials.size))
        self.point, self.own = np.split(self.state, [centre.size])
        self.step = 0.3

    @override
    def window_ends(self, tune: int) -> list[int]:
        return [int(share * tune) for share in _WINDOW_ENDS]

    @override
    def sweep(self, draws: np.ndarray, warming_up: bool) -> None:
        gains = np.zeros(len(draws))
        if warming_up:
            gains = (sum(map(len, self.window)) + np.arange(len(draws)) + 2.0) ** -0.6
        self.step = run_moves(self.data, self.state, self.axes, self.step, gains, draws, self.rng)

    @override
    def learn(self, draws: np.ndarray) -> None:
        points = draws[:, :-1]
        if len(points) < _FEWEST_TO_LEARN_FROM:
            return
        free = self.axes.any(axis=0)
        centred = (points - points.mean(axis=0))[len(points) // 10 :, free]
        whitened = np.linalg.solve(self.axes[:, free].T, centred.T)
        # The present axes count for a few draws, as there may be few draws for so many parameters.
        weight = 5 + 2 * len(whitened)
        covariance = whitened @ whitened.T + weight * np.eye(len(whitened))
        self.axes = np.linalg.cholesky(covariance / (len(centred) + weight)).T @ self.axes

    @override
    def true_exposure(self) -> np.ndarray:
        if not self.own.size:
            return super().true_exposure()
        expected = gibbs.predictors(self.data, self.point)[2]
        mean, variance = gibbs.given_measurements(self.data, self.point, expected)
        return mean + np.sqrt(variance) * self.own
