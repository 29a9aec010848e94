"""The whole cohort's likelihood under each of several sets of doses, and their average."""

import math

import numpy as np

from berkson.engine.regression import weighted_gradient
from berkson.models.exposures.realizations.measured import MeasuredRealizations
from berkson.models.predictor import PredictorDraws
from berkson.models.problem import Problem
from berkson.numerics.array_math import chunks, log_sum_exp
from berkson.numerics.space import Space, Values
from berkson.numerics.target import Target

# A realization with less weight than this is lost in the rounding of a gradient.
_NEGLIGIBLE = 1e-18


def realizations_of(problem: Problem) -> MeasuredRealizations:
    """Return the realizations of a model that has them."""
    assert isinstance(problem.measured, MeasuredRealizations)
    return problem.measured


def dose_sets(problem: Problem) -> np.ndarray:
    """Return the realizations, or a settled exposure as the only one."""
    settled = problem.measured.settled
    return realizations_of(problem).values if settled is None else settled[None]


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
        own = [value[:, None] for value in self._outcome.own_values(draws)]
        width = doses.shape[1] * draws[self._predictor.response.effect].size
        for some in chunks(len(doses), width):
            eta = self._draws(draws, doses[some])
            out[some] = self._outcome.log_likelihood(eta, *own).sum(axis=-1)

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


class MixtureLikelihood(Target):
    """The mean of the cohort's likelihoods under some sets of doses, which has a row for each."""

    def __init__(self, space: Space, likelihood: CohortLikelihood, doses: np.ndarray) -> None:
        self.space, self._likelihood, self._doses = space, likelihood, doses

    def weigh(self, values: Values) -> tuple[float, np.ndarray]:
        """Return the log-likelihood, and each set's share of it."""
        value, weight = average(self._likelihood.each(one_draw(values), self._doses)[:, 0])
        return float(value), weight

    def log_density(self, values: Values) -> tuple[float, Values]:
        """Return the log-likelihood and its gradient."""
        value, weight = self.weigh(values)
        counted = weight * (weight > _NEGLIGIBLE)
        return value, self._likelihood.gradient(values, self._doses, counted)
