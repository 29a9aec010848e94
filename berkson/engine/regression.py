"""The outcome's side of a Problem: its rows, and its parameters as a Space."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from berkson.models.dimensions import summary_names
from berkson.models.exposures.latent import Latent
from berkson.models.families.base import Family
from berkson.models.formula.design import within_groups
from berkson.models.predictor import Predictor
from berkson.models.priors.defaults import (
    exposure_spread,
    mean_unit_excess,
    modifier_sizes,
    theta2_size,
)
from berkson.models.problem import Problem
from berkson.numerics.gain import Multiplier
from berkson.numerics.space import Absorption, Block, Space, Values, coefficient_basis

# An excess relative risk this large at the mean dose stands for infinity. A search can go further
# where the baseline absorbs it.
_INFINITE, _INFINITE_IF_ABSORBED = 1e6, 1e9
_STARTING_EXCESS = 0.2
_LEAST_SD = 1e-6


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
    own = outcome.own_values(values)
    score = outcome.score(eta, *own)
    by_row = np.asarray(weight)[..., None, :] if outcome.categories and np.ndim(weight) else weight
    gradient, by_exposure = predictor.gradient(values, exposure, score * by_row)
    for name, by_own in outcome.own_scores(eta, *own).items():
        gradient[name] = np.sum(weight * by_own)
    return gradient, by_exposure


def outcome_space(problem: Problem) -> Space:
    """Return the effect, then the rest of the response, the coefficients and the family's own."""
    predictor, outcome, measured = problem.predictor, problem.outcome, problem.measured
    dimensions, effect, absorption = predictor.dimensions, predictor.response.effect, None

    def block(name: str, *fields: Any, **options: Any) -> Block:
        labels = list(dimensions.get(name, {}).values())
        return Block(name, summary_names(name, labels), tuple(map(len, labels)), *fields, **options)

    covariates = predictor.covariates
    if outcome.groups is not None:
        covariates = within_groups(covariates, outcome.groups)
    basis = coefficient_basis(covariates)

    if predictor.additive:
        blocks = [block(effect, 0.0, outcome.scale / exposure_spread(measured))]
    else:
        size = 1 / mean_unit_excess(predictor, measured)
        shaped = dimensions.keys() & {"theta2", "modifier"}
        floor: float | Callable[[Values], np.ndarray] = predictor.floors
        if predictor.highest is None or not shaped:
            floor = float(predictor.floor({}))
        absorption = None if shaped else _absorption(problem, basis)
        highest = (_INFINITE_IF_ABSORBED if absorption else _INFINITE) * size
        blocks = [block(effect, _STARTING_EXCESS * size, size, floor, highest)]
    blocks[0] = blocks[0]._replace(multiplier=_multiplier(problem))
    if "theta2" in dimensions:
        size = theta2_size(predictor, outcome, measured)
        blocks.append(block("theta2", 0.0, size, predictor.theta2_floor))
    if "modifier" in dimensions:
        blocks.append(block("modifier", 0.0, modifier_sizes(predictor, outcome, measured)))
    if "beta" in dimensions:
        constant = basis @ basis.T @ covariates.mean(axis=0)
        null = np.multiply.outer(outcome.null_predictor(), constant)
        if absorption and absorption.block:
            null = null - math.log1p(_STARTING_EXCESS) * absorption.coefficients
        blocks.append(block("beta", null, basis * outcome.scale, separable=True))
    for name in outcome.parameters:
        blocks.append(block(name, outcome.scale, outcome.scale, _LEAST_SD * outcome.scale))
    return Space(blocks, absorption)


def _multiplier(problem: Problem) -> Multiplier | None:
    """Say which parameters scale the excess, and which bend it or modify it by a factor."""
    predictor, response = problem.predictor, problem.predictor.response
    if response.log_linear or not predictor.dimensions.keys() & {"theta2", "modifier"}:
        return None
    unit, terms = response.unit_excess(problem.reported), {}
    amplitudes: tuple[str, ...] = (response.effect,)
    if response.theta2_power and response.polynomial:
        amplitudes += ("theta2",)
    elif response.theta2_power:
        change = response.derivatives(problem.reported, 1.0, 0.0)["theta2"]
        terms["theta2"] = change / np.where(unit == 0, 1.0, unit)
    if predictor.modifier_terms:
        terms["modifier"] = predictor.modifiers
    columns = np.column_stack([np.zeros((unit.size, 0)), *terms.values()])
    return Multiplier(amplitudes, tuple(terms), columns, np.abs(unit))


def _absorption(problem: Problem, basis: np.ndarray) -> Absorption | None:
    """Find the coefficients that add 1 to eta: for the exposed alone if any do, or for everyone."""
    if problem.outcome.groups is not None:  # a common factor cancels
        return Absorption(None, np.zeros(0))
    orthogonal = problem.predictor.covariates @ basis
    for absorbing in (problem.reported > 0, np.ones(problem.reported.size)):
        coordinates = absorbing @ orthogonal / absorbing.size
        if np.allclose(orthogonal @ coordinates, absorbing, rtol=0, atol=1e-6):
            coefficients = basis @ coordinates
            coefficients[np.abs(coefficients) < 1e-8 * np.linalg.norm(basis, axis=1)] = 0.0
            return Absorption("beta", coefficients)
    return None
