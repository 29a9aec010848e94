"""Extended regression calibration: Little et al. (2023), doi:10.1038/s41598-023-42283-y.

With g and H the log-likelihood's first and second derivatives by the doses, at their means, and C
the doses' covariance, the likelihood there is multiplied by ``1 + (g'Cg + trace(HC)) / 2``.
C and H are people by people, and neither is formed: C is a sum over the realizations' deviations,
and H is needed only along a deviation, where it is a central difference of g.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from berkson.engine.mixture import realizations_of
from berkson.engine.regression import weighted_gradient
from berkson.models.problem import Problem
from berkson.numerics.array_math import chunks
from berkson.numerics.space import Space, Values
from berkson.numerics.target import Target

# The differences' step, as a fraction of a deviation, and the most that it may change a dose by.
_STEP, _LARGEST_CHANGE = 0.01, 0.1


class SecondOrder(Target):
    """The likelihood at the mean doses, times that factor."""

    def __init__(self, problem: Problem, space: Space) -> None:
        self.space = space
        self._predictor, self._outcome = problem.predictor.unaveraged(), problem.outcome
        self._doses, self._mean = realizations_of(problem).given, problem.reported
        self._divisor = len(self._doses) - 1
        self._sd = np.sqrt(sum((d**2).sum(axis=0) for d in self._deviations()) / self._divisor)

    def log_density(self, values: Values) -> tuple[float, Values]:
        """Return the log-likelihood, which is -inf where the expansion is negative."""
        eta = self._predictor(values, self._mean)
        value = self._outcome.log_likelihood(eta, *self._outcome.own_values(values)).sum()
        factor, gradient, of_factor = self._expand(values)
        if not factor > 0:
            return -math.inf, gradient
        return value + math.log(factor), {k: gradient[k] + of_factor[k] / factor for k in gradient}

    def factor(self, values: Values) -> float:
        """Return what the likelihood at the mean doses is multiplied by."""
        return self._expand(values)[0]

    def _expand(self, values: Values) -> tuple[float, Values, Values]:
        """Return the factor, the gradient at the mean doses, and the factor's gradient."""
        central, by_dose = self._derivatives(values, self._mean, 1.0)
        projections = self._doses @ by_dose - self._mean @ by_dose
        total = projections @ projections / self._divisor
        # g'Cg / 2 changes as the slope of the log-likelihood along Cg does.
        along = (projections @ self._doses - projections.sum() * self._mean) / self._divisor
        along *= self._sd > 0
        size = np.max(np.abs(along) / np.where(self._sd > 0, self._sd, 1.0)) or 1.0
        step = self._steps(along[None] / size) / size
        up, down = (self._derivatives(values, self._mean + s * along, 1 / s) for s in (step, -step))
        gradient = {name: (up[0][name] + down[0][name]) / 2 for name in central}

        for directions, share in self._directions():
            step = self._steps(directions)
            weight = share / step**2
            for change in (step * directions, -step * directions):
                there, slopes = self._derivatives(values, self._mean + change, weight)
                total += np.sum((slopes - weight * by_dose) * change) / 2
                for name in gradient:
                    gradient[name] += (there[name] - weight.sum() * central[name]) / 2
        return float(1 + total / 2), central, gradient

    def _deviations(self) -> Iterator[np.ndarray]:
        return (self._doses[some] - self._mean for some in chunks(*self._doses.shape))

    def _directions(self) -> Iterator[tuple[np.ndarray, float]]:
        """Yield rows d and a weight, such that the weighted d'Hd add up to trace(HC)."""
        if self._outcome.groups is None:  # H is diagonal
            yield self._sd[None], 1.0
        else:
            yield from ((deviations, 1 / self._divisor) for deviations in self._deviations())

    def _steps(self, directions: np.ndarray) -> np.ndarray:
        """Return a column of steps that keep every dose positive, if it must be."""
        if self._predictor.additive:
            return np.full((len(directions), 1), _STEP)
        relative = np.abs(directions) / np.where(self._mean > 0, self._mean, 1.0)
        return 1 / np.maximum(1 / _STEP, relative.max(axis=1, keepdims=True) / _LARGEST_CHANGE)

    def _derivatives(self, values: Values, dose: np.ndarray, weight: Any) -> tuple[Values, Any]:
        eta = self._predictor(values, dose)
        return weighted_gradient(self._predictor, self._outcome, values, dose, eta, weight)
