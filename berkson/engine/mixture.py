"""The whole cohort's likelihood under each of several sets of doses, and their average."""

import math

import numpy as np

from berkson.engine.known_exposure import Likelihood, weighted_gradient
from berkson.models.exposures.realizations.statement import MeasuredRealizations
from berkson.models.predictor_draws import PredictorDraws
from berkson.models.problem import Problem
from berkson.numerics.array_math import log_sum_exp
from berkson.numerics.chunks import chunks
from berkson.numerics.space import Values

# A realization with less weight than this is lost in the rounding of a gradient.
_NEGLIGIBLE = 1e-18


def realizations_of(problem: Problem) -> MeasuredRealizations:
    """Return the realizations of a model that has them."""
    assert isinstance(problem.measured, MeasuredRealizations)
    return problem.measured


def dose_sets(problem: Problem) -> np.ndarray:
    """Return the realizations, or an exact exposure as the only one."""
    many = problem.measured.has_realizations
    return realizations_of(problem).values if many else problem.reported[None]


def average(each: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the log of the mean likelihood along the first axis, and each one's share of it."""
    total = log_sum_exp(each, 0)
    return total[0] - math.log(len(each)), np.exp(each - total)


def one_draw(values: Values) -> Values:
    """Give parameters a first axis of draws."""
    return {name: value[None] for name, value in values.items()}


class CohortLikelihood:
    """For any family and response. `doses` have a row for each realization."""

    def __init__(self, problem: Problem) -> None:
        self._predictor, self._outcome = problem.predictor, problem.outcome
        self._draws = PredictorDraws(problem.predictor)

    def each(self, draws: Values, doses: np.ndarray) -> np.ndarray:
        """Return the log-likelihood by realization and by draw of the parameters."""
        effect = draws[self._predictor.response.effect]
        found, width = np.empty((len(doses), len(effect))), doses.shape[1] * effect[0].size
        for some in chunks(len(effect), width):
            part = {name: value[some] for name, value in draws.items()}
            self._fill(part, doses, found[:, some])
        return found

    def _fill(self, draws: Values, doses: np.ndarray, out: np.ndarray) -> None:
        residual_sd = draws["residual_sd"][:, None] if "residual_sd" in draws else None
        width = doses.shape[1] * draws[self._predictor.response.effect].size
        for some in chunks(len(doses), width):
            eta = self._draws(draws, doses[some])
            out[some] = self._outcome.log_likelihood(eta, residual_sd).sum(axis=-1)

    def gradient(self, values: Values, doses: np.ndarray, weight: np.ndarray) -> Values:
        """Return the weighted sum of the realizations' derivatives by the parameters."""
        total = {name: np.zeros_like(value) for name, value in values.items()}
        counted = np.flatnonzero(weight)
        for some in chunks(counted.size, doses.shape[1]):
            dose, share = doses[counted[some]], weight[counted[some], None]
            eta = self._predictor(values, dose)
            part, _ = weighted_gradient(self._predictor, self._outcome, values, dose, eta, share)
            total = {name: total[name] + part[name] for name in total}
        return total

    def averaged(self, doses: np.ndarray) -> Likelihood:
        """Return the mean of the realizations' likelihoods, for a Search."""

        def likelihood(values: Values) -> tuple[float, Values]:
            value, weight = average(self.each(one_draw(values), doses)[:, 0])
            return float(value), self.gradient(values, doses, weight * (weight > _NEGLIGIBLE))

        return likelihood


def cohort_likelihood(problem: Problem) -> CohortLikelihood:
    """Return the fastest form that serves this model."""
    if problem.response == "err" and problem.family in ("bernoulli", "binomial", "poisson"):
        from berkson.engine.accelerators.mixture import CompiledLikelihood

        return CompiledLikelihood(problem)
    return CohortLikelihood(problem)
