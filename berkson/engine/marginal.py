"""The likelihood of outcomes and measurements, with true exposure integrated out."""

from functools import partial
from typing import Any

import numpy as np

from berkson.engine.known_exposure import weighted_gradient
from berkson.engine.regression import Study
from berkson.fit.first_stage import first_stage
from berkson.fit.inference.likelihood import regression_inference
from berkson.fit.likelihood.marginal import MOST_NODES
from berkson.fit.likelihood.remarks import Remarks
from berkson.models.exposures.latent import FirstStage, TrueExposure
from berkson.models.families.base import Family
from berkson.models.predictor import Predictor
from berkson.models.problem import Problem
from berkson.numerics.maximiser import Maximum, Search
from berkson.numerics.quadrature import AdaptiveRule
from berkson.numerics.space import Space, Values, outcome_space

_FIRST_NODES = 16
_MOST_NODES_IF_SHARED = 64  # without being asked: the work grows with their square
_MOST_NODES_FOR_A_LIMIT = 64  # which may be infinite, so that no number of them would find it
_TOLERANCE = 0.005  # in the log-likelihood, and in standard errors
_NEGLIGIBLE_SHARE = 1e-14
# As residual_sd nears 0 the outcome fixes the exposure, and the gradient is lost in rounding.
_LEAST_RESIDUAL_SHARE = 0.01


class MarginalLikelihood:
    """Quadrature over each row's own error, inside that over its group's shared error."""

    def __init__(self, problem: Problem, stage: FirstStage, start: Values, nodes: int) -> None:
        self._predictor, self._outcome, self._stage = problem.predictor, problem.outcome, stage
        truth, self._groups = stage.given_data(start), int(stage.group.max()) + 1
        self.shared = bool(truth.loading.any())
        # A shared error, which many outcomes inform, is the nearer to normal.
        shared_nodes, own_nodes = nodes // 2 if self.shared else 1, nodes if truth.sd.any() else 1
        self._shared_rule = AdaptiveRule(shared_nodes, self._groups)
        self._own_rules = [AdaptiveRule(own_nodes, truth.sd.size) for _ in range(shared_nodes)]

    def __call__(self, values: Values) -> tuple[float, Values]:
        """Return the log-likelihood and its gradient, which is the mean score given the data."""
        truth, group = self._stage.given_data(values), self._stage.group
        value, shared, shares = 0.0, np.zeros((1, self._groups)), np.ones((1, self._groups))
        if self.shared:
            by_group, shared, shares = self._shared_rule.integrate(
                partial(self._given_shared, values, truth)
            )
            value = by_group.sum()
        gradient: Values = {}
        by_mean, by_sd = np.zeros((2, group.size))
        # One shared node at a time keeps memory linear in the nodes.
        for rule, error, share in zip(self._own_rules, shared, shares, strict=True):
            if share.max() < _NEGLIGIBLE_SHARE:
                continue
            rows = _Rows(self._predictor, self._outcome, values, truth, error[group])
            by_row, own, weight = rule.integrate(rows.log_likelihood)
            part, by_working = rows.gradient(weight * share[group])
            gradient = {name: gradient.get(name, 0.0) + term for name, term in part.items()}
            by_mean += by_working.sum(axis=0)
            by_sd += (by_working * own).sum(axis=0)
            if not self.shared:
                value = by_row.sum()
        measurements, further = self._stage.log_likelihood(values, by_mean, by_sd)
        return float(value + measurements), gradient | further

    def _given_shared(self, values: Values, truth: TrueExposure, shared: np.ndarray) -> np.ndarray:
        """Return each group's log-likelihood at each of its shared error's nodes."""
        group, found = self._stage.group, []
        for rule, error in zip(self._own_rules, shared, strict=True):
            rows = _Rows(self._predictor, self._outcome, values, truth, error[group])
            found.append(np.bincount(group, rule.integrate(rows.log_likelihood)[0], self._groups))
        return np.array(found)


class _Rows:
    """The outcomes given the shared errors. `gradient` is at the last nodes that were tried."""

    def __init__(
        self,
        predictor: Predictor,
        outcome: Family,
        values: Values,
        truth: TrueExposure,
        shared: np.ndarray,
    ) -> None:
        self._predictor, self._outcome, self._values = predictor, outcome, values
        self._truth, self._mean = truth, truth.mean + truth.loading * shared

    def log_likelihood(self, own: np.ndarray) -> np.ndarray:
        working = self._mean + self._truth.sd * own
        self._exposure = np.exp(working) if self._truth.log else working
        self._eta = self._predictor(self._values, self._exposure)
        return self._outcome.log_likelihood(self._eta, self._values.get("residual_sd"))

    def gradient(self, weight: np.ndarray) -> tuple[Values, np.ndarray]:
        """Return derivatives by the parameters, and by the exposure on the scale of its errors."""
        exposure, eta = self._exposure, self._eta
        if not weight.all():  # the score may overflow at a node without weight
            exposure = np.where(weight > 0, exposure, 0.0)
            eta = self._predictor(self._values, exposure)
        gradient, by_exposure = weighted_gradient(
            self._predictor, self._outcome, self._values, exposure, eta, weight
        )
        return gradient, by_exposure * exposure if self._truth.log else by_exposure


def marginal_fit(problem: Problem, interval: str, nodes: int | None) -> dict[str, Any]:
    """Return the fields of a Fit. Without `nodes`, they double until the result is settled."""
    stage = first_stage(problem.measured)
    space, start = _start(problem, stage)
    used, best = nodes or _FIRST_NODES, Maximum(space.point(start), -np.inf, False, None)
    likelihood = MarginalLikelihood(problem, stage, start, used)
    most = _MOST_NODES_IF_SHARED if likelihood.shared else MOST_NODES
    search = Search(space, likelihood)
    while True:
        best = search.maximise(best)
        search.finer = Search(space, MarginalLikelihood(problem, stage, start, 2 * used))
        error = _change(search, search.finer, best)
        if nodes or error <= _TOLERANCE or used >= most:
            remarks = Remarks()
            stage.explain(space.values(best.point), remarks, correlations=True)
            if error > _TOLERANCE:
                remarks.warnings.append(
                    f"The quadrature with {used} nodes is not accurate: twice as many change the "
                    f"log-likelihood, or an estimate in standard errors, by {error:.2g}. Use more "
                    "nodes, or bk.sample."
                )
            fields = regression_inference(search, best, interval, remarks)
            if nodes or used >= _MOST_NODES_FOR_A_LIMIT or not search.spoilt_a_limit:
                return {**fields, "settings": {"interval": interval, "nodes": used}}
        search, used = search.finer, 2 * used


def _start(problem: Problem, stage: FirstStage) -> tuple[Space, Values]:
    """Return all the parameters, and their estimates by regression calibration."""
    space, errors = outcome_space(problem), stage.fit()
    study = Study(space, problem.predictor, problem.outcome, stage)
    search = study.search(*stage.given_data(errors).moments())
    start = space.values(search.maximise().point)
    blocks = [
        block._replace(lowest=_LEAST_RESIDUAL_SHARE * float(start[block.name]))
        if block.name == "residual_sd"
        else block
        for block in space.blocks
    ]
    return Space([*blocks, *stage.blocks], space.effects), start | errors


def _change(search: Search, finer: Search, best: Maximum) -> float:
    """Return how far more nodes would move the log-likelihood, or the maximum."""
    (value, gradient), (better, next_gradient) = (s.evaluate(best.point) for s in (search, finer))
    if best.directions is None:
        return abs(better - value)
    return max(abs(better - value), np.linalg.norm((next_gradient - gradient) @ best.directions))
