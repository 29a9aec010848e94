"""The marginal likelihood of the model of Li et al., with exact second derivatives."""

import math
from typing import override

import numpy as np
from scipy.special import roots_hermitenorm

from berkson.engine.accelerators.known_exposure import LogisticKnownExposure
from berkson.engine.kernels.marginal_likelihood import People, Rules, marginal_derivatives
from berkson.engine.kernels.outcome import baseline_odds
from berkson.engine.marginal import MOST_NODES, MarginalLikelihood
from berkson.models.exposures.reconstructed.latent import DoseLatent
from berkson.numerics.information import Information
from berkson.numerics.interrupts import interruptible
from berkson.numerics.target import Evaluation

# A person's own error gets `nodes / 2` nodes for each step of this size in its SD.
_SD_STEP = 0.4
_TAIL = 6.0


class LogisticMarginalLikelihood(MarginalLikelihood):
    """Adaptive Gauss-Hermite quadrature over shared errors, the trapezoid rule over own errors."""

    latent: DoseLatent
    tolerance = 5e-4

    @override
    def _prepare(self) -> None:
        latent, self.most_nodes = self.latent, MOST_NODES
        uncertain, known = np.flatnonzero(latent.log_gsd), np.flatnonzero(latent.log_gsd == 0)
        uncertain = uncertain[np.argsort(latent.group[uncertain], kind="stable")]
        self._uncertain = latent.take(uncertain)
        self._people = LogisticKnownExposure(self.regression.take(uncertain))
        exact_doses = latent.as_measured()[0].expectation()[known]
        self._known = LogisticKnownExposure(self.regression.take(known)).at(exact_doses)
        self._starts = np.searchsorted(self._uncertain.group, np.arange(latent.rho.size + 1))
        self._shares_error = (1 - latent.share) * latent.rho > 0
        self._rules = _rules(self._uncertain, self.nodes)

    @override
    @interruptible
    def derivatives(self, point: np.ndarray) -> Evaluation:
        space, size, values = self.space, self.space.common, self.space.values(point)
        mean, loading, sd, _ = self._uncertain.given(values)
        people = People(
            self._starts,
            self._people.outcome,
            self._people.covariates,
            baseline_odds(self._people.covariates.T, point[1:size]),
            mean + math.log(space.sizes[0]),
            loading,
            sd,
            *self._uncertain.dependence(values),
        )
        gradient = np.zeros((self._shares_error.size, size + 2))
        hessian = np.zeros((*gradient.shape, size + 2))
        value = marginal_derivatives(
            point[0],
            self._people.rescale,
            self._shares_error,
            people,
            self._rules,
            gradient,
            hessian,
        )
        order = np.r_[size - 1, : size - 1, size, size + 1]  # the kernel has the excess after beta
        gradient, hessian = gradient[:, order], hessian[:, order[:, None], order]
        known = self._known.derivatives(point[:size])
        assert known.information is not None
        common = known.information.common - hessian[:, :size, :size].sum(axis=0)
        slope = known.gradient + gradient[:, :size].sum(axis=0)
        if not self.latent.blocks:
            return Evaluation(value + known.value, slope, Information(common))

        of_doses, by_stratum = self.latent.log_likelihood(values)
        gradient, hessian = gradient[self.latent.modelled], hessian[self.latent.modelled]
        sizes = space.by_stratum(space.sizes)
        local_slope = gradient[:, size:] + np.column_stack([by_stratum["mu"], by_stratum["sigma2"]])
        local = self.latent.information(values) - hessian[:, size:, size:]
        return Evaluation(
            value + known.value + of_doses,
            np.append(slope, (local_slope * sizes).T),
            Information(
                common,
                -hessian[:, size:, :size] * sizes[:, :, None],
                local * sizes[:, :, None] * sizes[:, None, :],
            ),
        )


def _rules(uncertain: DoseLatent, nodes: int) -> Rules:
    """Build the rules. A wider own error gets closer nodes, which keeps the accuracy level."""
    shared_part = (1 - uncertain.share) * uncertain.rho[uncertain.group]
    largest_sd = uncertain.log_gsd * np.sqrt(1 - shared_part)
    levels, level = np.unique(np.maximum(np.ceil(largest_sd / _SD_STEP), 2), return_inverse=True)
    # Multiplying by dose shifts a normal up by its SD, so the grid reaches further that way.
    grids = [np.linspace(-_TAIL, _TAIL + _SD_STEP * k, int(k) * nodes // 2) for k in levels]
    densities = [np.exp(-(grid**2) / 2) for grid in grids]
    ends = np.cumsum([0, *(grid.size for grid in grids)])
    shared_nodes, weights = roots_hermitenorm(nodes)
    with np.errstate(divide="ignore"):
        log_weights = np.log(weights / math.sqrt(math.tau)) + shared_nodes**2 / 2
    return Rules(
        shared_nodes,
        log_weights,
        centre=np.zeros(uncertain.rho.size),
        scale=np.ones(uncertain.rho.size),
        own_nodes=np.concatenate([np.zeros(0), *grids]),
        own_weights=np.concatenate([np.zeros(0), *(d / d.sum() for d in densities)]),
        own_start=ends[level],
        own_stop=ends[level + 1],
    )
