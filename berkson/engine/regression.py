"""The outcome's side of a Problem: all that a likelihood needs but the exposure."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from berkson.engine.outcome_space import outcome_space
from berkson.models.exposures.latent import Latent
from berkson.models.families.base import Family
from berkson.models.predictor import Predictor
from berkson.models.problem import Problem
from berkson.numerics.space import Space, Values


class Regression(NamedTuple):
    """The rows of the data, or of a bootstrap sample."""

    space: Space
    predictor: Predictor
    outcome: Family

    @classmethod
    def of(cls, problem: Problem) -> "Regression":
        """Return that of all the rows."""
        return cls(outcome_space(problem), problem.predictor, problem.outcome)

    def take(self, rows: np.ndarray) -> "Regression":
        """Return that of some of the rows, which may repeat."""
        return Regression(self.space, self.predictor.take(rows), self.outcome.take(rows))

    def in_standard_order(self, latent: Latent) -> tuple["Regression", Latent]:
        """Sort the rows by their values, so that seeded results do not depend on their order."""
        order = latent.order(self._sort_keys())
        return self.take(order), latent.take(order)

    def _sort_keys(self) -> Sequence[np.ndarray]:
        columns = self.outcome.columns.values()
        design = [each.cat.codes if each.dtype == "category" else each for each in columns]
        predictor, outcome = self.predictor, self.outcome.values
        return [*map(np.asarray, design), *predictor.modifiers.T, *predictor.covariates.T, outcome]


def weighted_gradient(
    predictor: Predictor,
    outcome: Family,
    values: Values,
    exposure: np.ndarray,
    eta: np.ndarray,
    weight: np.ndarray | float = 1.0,
) -> tuple[Values, np.ndarray]:
    """Return the log-likelihood's derivatives by the parameters, and by each exposure.

    `weight` broadcasts against `exposure`, whose leading axes may be realizations or quadrature
    nodes. It may differ between rows only if the family's rows are independent.
    """
    residual_sd = values.get("residual_sd")
    score = outcome.score(eta, residual_sd)
    by_row = np.asarray(weight)[..., None, :] if outcome.categories and np.ndim(weight) else weight
    gradient, by_exposure = predictor.gradient(values, exposure, score * by_row)
    if residual_sd is not None:
        gradient["residual_sd"] = np.sum(weight * (score**2 * residual_sd - 1 / residual_sd))
    return gradient, by_exposure
