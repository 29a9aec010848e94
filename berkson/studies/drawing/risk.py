"""The true parameters of a model's outcome: those that a study states, and their defaults."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from berkson.data.errors import ModelError
from berkson.engine.regression import outcome_space
from berkson.engine.targets import known_exposure
from berkson.models.exposures.base import Nodes
from berkson.models.options import number
from berkson.models.predictor import Predictor
from berkson.models.problem import Problem
from berkson.numerics.maximiser import maximise
from berkson.numerics.space import Space, Values
from berkson.numerics.target import Target
from berkson.studies.drawing import selection

_FAR_TAIL = 4.0  # in log relative risk, above a row's median


@dataclass(frozen=True, eq=False)
class Risk:
    """How the outcome truly depends on true exposure."""

    problem: Problem
    values: Values  # all but the coefficients
    baseline: np.ndarray  # eta at an exposure of 0
    typical: np.ndarray  # `expected`, over all errors

    def eta(self, exposure: np.ndarray) -> np.ndarray:
        """Return the linear predictor."""
        return self.baseline + self.problem.predictor.unaveraged().effect(self.values, exposure)

    def expected(self, nodes: Nodes) -> np.ndarray:
        """Return the log of each row's expected odds, rate or hazard."""
        return _log_mean(self.eta(nodes.exposures), nodes)

    def outcome(self, exposure: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
        """Draw outcomes at true exposures that had no part in who was sampled."""
        family = self.problem.outcome
        if self.problem.case_control:
            return family.as_columns(selection.cases(family, self.eta(exposure), rng))
        (dispersion,) = family.own_values(self.values) or [None]
        return family.redrawn(self.eta(exposure), dispersion, rng, self.typical)


def _log_mean(eta: np.ndarray, nodes: Nodes) -> np.ndarray:
    weights = nodes.log_weights if eta.ndim == 2 else nodes.log_weights[:, None]
    return logsumexp(eta + weights, axis=0)


def true_risk(
    problem: Problem, theta: Any, coefficients: Any, nodes: Nodes, highest: np.ndarray | None
) -> Risk:
    """Check what a study states, and complete it. `highest` bounds each row's true exposure."""
    predictor = replace(problem.predictor.unaveraged(), highest=highest)
    values = _stated_values(problem, number("theta", theta, -math.inf), coefficients)
    _require_positive_risks(predictor, values)
    effect = predictor.effect(values, nodes.exposures)
    # An exponential of a log-normal exposure has no mean, and its far tail must not set a baseline.
    typical = _log_mean(np.minimum(effect, np.median(effect, axis=0) + _FAR_TAIL), nodes)
    if "beta" in values:
        beta = values.pop("beta")
    elif not predictor.coefficients:
        beta = np.zeros(0)
    elif problem.outcome.groups is not None or problem.case_control:
        beta = _Coefficients(problem, values, typical[None], np.ones(1)).fit()
    else:
        beta = _Coefficients(problem, values, effect, np.exp(nodes.log_weights[:, 0])).fit()
    baseline = (predictor.covariates @ beta.T).T
    return Risk(problem, values, baseline, baseline + typical)


def _stated_values(problem: Problem, theta: float, coefficients: Any) -> Values:
    """Return every parameter, but for the coefficients if none of them is stated."""
    blocks, own = outcome_space(problem).blocks, problem.outcome.parameters
    together = [row for block in blocks if block.name == "beta" for row in block.rows]
    optional = [row for block in blocks if block.name != "beta" for row in block.rows]
    if len(blocks[0].rows) == 1:  # which is the argument theta
        optional = optional[1:]
    stated = {} if coefficients is None else coefficients
    if not isinstance(stated, Mapping) or set(stated) - set(optional) not in (set(), {*together}):
        also = f" It may also give any of: {optional}." if optional else ""
        raise ModelError(
            f"coefficients must be a dict with a value for each of: {together}, or for none of "
            f"them.{also}"
        )
    defaults: dict[str, Any] = {blocks[0].name: theta}
    if set(own) - set(stated):
        naive = known_exposure(problem)
        fitted = naive.space.values(maximise(naive).point)
        defaults |= {name: float(fitted[name]) for name in own}
    values = {}
    for block in blocks:
        if block.name != "beta" or block.rows[0] in stated:
            low, default = 0 if block.name in own else -math.inf, defaults.get(block.name, 0.0)
            entries = [
                number(f"The coefficient {row!r}", stated.get(row, default), low, open_=True)
                for row in block.rows
            ]
            values[block.name] = np.reshape(entries, block.shape)
    return values


def _require_positive_risks(predictor: Predictor, values: Values) -> None:
    if np.any(values.get("theta2", 0.0) < predictor.theta2_floor):
        raise ModelError("theta2 must be at least 0, or high doses would have a negative risk.")
    floor, effect = predictor.floor(values), values[predictor.response.effect]
    if np.any(effect < floor):
        raise ModelError(
            f"theta must be at least {np.max(floor):.4g}, not {effect.min():g}, or high doses "
            "would have a negative risk."
        )


class _Coefficients(Target):
    """The coefficients' mean log-likelihood over true exposures, with the other parameters fixed.

    It is greatest where expected and observed outcomes agree along every covariate.
    """

    def __init__(
        self, problem: Problem, values: Values, effect: np.ndarray, weights: np.ndarray
    ) -> None:
        self.space = Space([b for b in outcome_space(problem).blocks if b.name == "beta"])
        self._outcome, self._covariates = problem.outcome, problem.predictor.covariates
        self._own, self._effect, self._weights = self._outcome.own_values(values), effect, weights

    def log_density(self, values: Values) -> tuple[float, Values]:
        eta = self._effect + values["beta"] @ self._covariates.T
        value = self._weights @ self._outcome.log_likelihood(eta, *self._own).sum(axis=1)
        score = np.tensordot(self._weights, self._outcome.score(eta, *self._own), 1)
        return value, {"beta": score @ self._covariates}

    def fit(self) -> np.ndarray:
        """Return the coefficients."""
        return self.space.values(maximise(self).point)["beta"]
