"""The posterior density, with the realization summed out, at many positions at once."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from berkson.engine.mixture import average, dose_sets
from berkson.engine.targets import cohort_likelihood
from berkson.engine.unconstrained import Unconstrained
from berkson.models.problem import Problem
from berkson.numerics.chunks import chunks

# A thread takes this many rows of doses at a time, if they are to be shared out at all.
_DOSES_A_TASK = 2**18


class Evaluated(NamedTuple):
    """Each field has a row for each position."""

    positions: np.ndarray
    log_density: np.ndarray
    weight: np.ndarray  # each realization's probability, given the parameters

    def take(self, rows: np.ndarray) -> "Evaluated":
        """Return some of the rows."""
        return Evaluated(*(field[rows] for field in self))


def joined(*parts: Evaluated) -> Evaluated:
    """Return the rows of all the parts."""
    return Evaluated(*map(np.concatenate, zip(*parts, strict=True)))


class Posterior:
    """`spread` is `map`, or that of a pool of threads. The results do not depend on it."""

    def __init__(self, problem: Problem, spread: Callable = map) -> None:
        self.coordinates, self.doses = Unconstrained(problem), dose_sets(problem)
        self._likelihood, self._spread = cohort_likelihood(problem), spread

    def __call__(self, positions: np.ndarray, doses: np.ndarray | None = None) -> Evaluated:
        """Evaluate the log density up to a constant, with other `doses` if they are given."""
        doses = self.doses if doses is None else doses
        parts = [doses[some] for some in chunks(len(doses), doses.shape[1], _DOSES_A_TASK)]
        spread = self._spread if len(parts) > 1 else map
        with np.errstate(all="ignore"):
            draws, log_jacobian = self.coordinates.parameters(positions)
            each = np.concatenate(list(spread(partial(self._each, draws), parts)))
            value, weight = average(np.where(np.isnan(each), -np.inf, each))
            value += self.coordinates.prior(draws) + log_jacobian
        # Overflow happens only where the density is negligible.
        return Evaluated(positions, np.where(np.isfinite(value), value, -np.inf), weight.T)

    def _each(self, draws: dict[str, np.ndarray], doses: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):  # each thread has its own
            return self._likelihood.each(draws, doses)
