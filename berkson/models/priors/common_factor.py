"""The prior of theta times a log-normal factor that is common to everyone's dose.

The likelihood has only their product. A sampler draws that under this prior, and theta afterwards.
"""

import math

import numpy as np

from berkson.models.arrays import JEFFREYS, LOG_NORMAL, TABULATED, ThetaDensity
from berkson.models.priors.theta import FlooredPrior
from berkson.numerics.array_math import chunks, log_sum_exp

_PRIOR_REACH, _FACTOR_REACH = 12, 10  # in SDs
_LOG_RANGE = 35.0  # of a prior that reaches down to 0
_FEWEST_CELLS, _CELLS_AN_SD = 600, 10


class ProductPrior:
    """Log theta is cut into narrow cells. `log_sd` is that of the factor."""

    def __init__(self, prior: ThetaDensity, log_sd: float) -> None:
        low, high = _log_range(prior)
        count = max(_FEWEST_CELLS, math.ceil((high - low) * _CELLS_AN_SD / log_sd))
        self._log_sd, self._width = log_sd, (high - low) / count
        self._cells = low + self._width * (np.arange(count) + 0.5)
        self._log_masses = FlooredPrior(prior).log_density(np.exp(self._cells), 0.0) + self._cells
        self._window = np.arange(min(count, math.ceil(2 * _FACTOR_REACH * log_sd / self._width)))

    def _near(self, log_product: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the cells that could give each product, and their log weights."""
        first = np.searchsorted(self._cells, log_product) - self._window.size // 2
        cells = first.clip(0, self._cells.size - self._window.size)[:, None] + self._window
        error = (log_product[:, None] - self._cells[cells]) / self._log_sd
        return self._cells[cells], self._log_masses[cells] - error**2 / 2

    def density(self) -> ThetaDensity:
        """Return the product's prior, up to a constant."""
        reach, step = _FACTOR_REACH * self._log_sd, self._log_sd / _CELLS_AN_SD
        grid = np.arange(self._cells[0] - reach, self._cells[-1] + reach, step)
        parts = (self._near(grid[some])[1] for some in chunks(grid.size, self._window.size))
        table = np.concatenate([log_sum_exp(part, 1)[:, 0] for part in parts]) - grid
        return ThetaDensity(TABULATED, float(grid[0]), step, math.inf, table, np.empty(0))

    def draw_theta(self, products: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw theta, given each product."""
        log_product, log_theta = np.log(products).ravel(), np.empty(products.size)
        chances = rng.random((products.size, 2))
        for some in chunks(products.size, self._window.size):
            cells, weights = self._near(log_product[some])
            total = np.cumsum(np.exp(weights - weights.max(axis=1, keepdims=True)), axis=1)
            chosen = np.argmax(total >= chances[some, :1] * total[:, -1:], axis=1)
            log_theta[some] = cells[np.arange(len(cells)), chosen]
        return np.exp(log_theta + self._width * (chances[:, 1] - 0.5)).reshape(products.shape)


def _log_range(prior: ThetaDensity) -> tuple[float, float]:
    reach = _PRIOR_REACH * prior.scale
    if prior.kind == LOG_NORMAL:
        return prior.location - reach, prior.location + reach
    high = prior.upper if prior.kind == JEFFREYS else max(prior.location, 0) + reach
    return math.log(max(prior.location - reach, high * math.exp(-_LOG_RANGE))), math.log(high)
