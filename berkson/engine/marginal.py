"""The likelihood of outcomes and measurements, with true exposure integrated out."""

from functools import cached_property, partial
from typing import Self

import numpy as np

from berkson.engine.regression import Regression, weighted_gradient
from berkson.models.exposures.latent import Latent, TrueExposure
from berkson.numerics.quadrature import AdaptiveRule
from berkson.numerics.space import Space, Values
from berkson.numerics.target import Target

FIRST_NODES, MOST_NODES = 16, 256
_MOST_NODES_IF_SHARED = 64  # without being asked: the work grows with their square
_NEGLIGIBLE_SHARE = 1e-14


class MarginalLikelihood(Target):
    """Quadrature over each row's own error, inside that over its group's shared error.

    `space` has the regression's blocks and then the latent's.
    """

    tolerance = 0.005  # what twice the nodes may change, in its value and in its maximum

    def __init__(self, regression: Regression, latent: Latent, space: Space, nodes: int) -> None:
        self.regression, self.latent, self.space, self.nodes = regression, latent, space, nodes
        self._prepare()

    def _prepare(self) -> None:
        truth = self.latent.given(self.space.values(self.space.start))
        self._shared, self._groups = truth.loading.any(), int(self.latent.group.max()) + 1
        self.most_nodes = _MOST_NODES_IF_SHARED if self._shared else MOST_NODES
        # A shared error, which many outcomes inform, is the nearer to normal.
        shared_nodes = self.nodes // 2 if self._shared else 1
        own_nodes = self.nodes if truth.sd.any() else 1
        self._shared_rule = AdaptiveRule(shared_nodes, self._groups)
        self._own_rules = [AdaptiveRule(own_nodes, truth.sd.size) for _ in range(shared_nodes)]

    @cached_property
    def finer(self) -> Self:  # type: ignore[override]
        """The same with twice the nodes."""
        return type(self)(self.regression, self.latent, self.space, 2 * self.nodes)

    def log_density(self, values: Values) -> tuple[float, Values]:
        """Return the log-likelihood and its gradient, which is the mean score given the data."""
        truth, group = self.latent.given(values), self.latent.group
        value, shared, shares = 0.0, np.zeros((1, self._groups)), np.ones((1, self._groups))
        if self._shared:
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
            rows = _Rows(self.regression, values, truth, error[group])
            by_row, own, weight = rule.integrate(rows.log_likelihood)
            part, by_working = rows.gradient(weight * share[group])
            gradient = {name: gradient.get(name, 0.0) + term for name, term in part.items()}
            by_mean += by_working.sum(axis=0)
            by_sd += (by_working * own).sum(axis=0)
            if not self._shared:
                value = by_row.sum()
        measurements, of_errors = self.latent.log_likelihood(values, by_mean, by_sd)
        return float(value + measurements), gradient | of_errors

    def _given_shared(self, values: Values, truth: TrueExposure, shared: np.ndarray) -> np.ndarray:
        """Return each group's log-likelihood at each of its shared error's nodes."""
        group, found = self.latent.group, []
        for rule, error in zip(self._own_rules, shared, strict=True):
            rows = _Rows(self.regression, values, truth, error[group])
            found.append(np.bincount(group, rule.integrate(rows.log_likelihood)[0], self._groups))
        return np.array(found)


class _Rows:
    """The outcomes given the shared errors. `gradient` is at the last nodes that were tried."""

    def __init__(
        self, regression: Regression, values: Values, truth: TrueExposure, shared: np.ndarray
    ) -> None:
        _, self._predictor, self._outcome = regression
        self._values, self._truth = values, truth
        self._shared = shared

    def log_likelihood(self, own: np.ndarray) -> np.ndarray:
        self._exposure = self._truth.at(self._shared, own)
        self._eta = self._predictor(self._values, self._exposure)
        return self._outcome.log_likelihood(self._eta, *self._outcome.own_values(self._values))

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
