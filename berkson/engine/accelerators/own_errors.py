"""Own errors by compiled kernels, where the odds of a yes-or-no outcome are linear in dose."""

from typing import override

import numpy as np

from berkson.engine.kernels.outcome import baseline_odds
from berkson.engine.kernels.own_errors import draw_doses, integrate_own_errors
from berkson.engine.own_errors import Draw, OwnErrorQuadrature
from berkson.models.exposures.reconstructed.cohort import doses_of


class CompiledOwnErrors(OwnErrorQuadrature):
    """For the model of Li et al."""

    quick = True

    @override
    def log_likelihood(self, draw: Draw) -> np.ndarray:
        return np.log(integrate_own_errors(*self._arguments(draw))[0])

    @override
    def moments(self, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        return integrate_own_errors(*self._arguments(draw))[1:]

    @override
    def sample(self, draw: Draw, rng: np.random.Generator) -> np.ndarray:
        return draw_doses(*self._arguments(draw), rng)

    def _arguments(
        self, draw: Draw
    ) -> tuple[np.ndarray, np.ndarray, float, np.ndarray, np.ndarray]:
        problem = self._problem
        mean, sd, _ = doses_of(problem).own_errors(draw)
        baseline = baseline_odds(problem.design.covariates, np.ascontiguousarray(draw["beta"]))
        return problem.outcome.values, baseline, float(draw["theta"]), mean, sd
