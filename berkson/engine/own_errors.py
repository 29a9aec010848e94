"""Integrate out, or draw, each row's own error, given one draw of the parameters.

Given the parameters and the shared errors, rows are independent and each has one unknown. So
nothing person-level has to be kept while sampling.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import starmap
from typing import ClassVar

import numpy as np

from berkson.data.errors import ModelError
from berkson.models.exposures.base import Nodes, OwnErrors
from berkson.models.problem import Problem
from berkson.numerics.array_math import chunks, log_sum_exp

type Draw = Mapping[str, np.ndarray]

_REACH = 8  # in SDs
_LEAST_SPACING = 2.0**-9
# Halving the spacing at least squares the trapezoid rule's error, so the result is far closer.
_TOLERANCE = 0.01
_IMPOSSIBLE = -1e300


def own_errors(problem: Problem, draw: Draw) -> OwnErrors | Nodes | None:
    """Return the distribution of each true exposure given all but the outcomes, if it is known."""
    if problem.measured.exact:
        return OwnErrors(problem.reported, np.zeros(problem.reported.size), log=False)
    return problem.measured.own_errors(draw)


def row_log_likelihoods(problem: Problem, draw: Draw, exposure: np.ndarray) -> np.ndarray:
    """Return the terms of the log-likelihood at these exposures, which may have a leading axis."""
    eta = problem.predictor_given(draw)(draw, exposure)
    return problem.outcome.log_likelihood(eta, *problem.outcome.own_values(draw))


def with_scatter(
    problem: Problem, draw: Draw, mean: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw true exposures about a draw of their means, if the model averages over that scatter."""
    if (scatter := problem.measured.scatter(draw)) is None:
        return mean
    plain, outcome = problem.predictor.unaveraged(), problem.outcome

    def weighted(errors: np.ndarray, log_weights: np.ndarray) -> Nodes:
        exposures = mean * errors if scatter.multiplicative else mean + errors
        eta = plain(draw, exposures)
        if problem.case_control or outcome.groups is not None:  # a rare disease selects only cases
            cases = outcome.case_counts(outcome.values)
            terms = np.sum(eta.reshape(len(eta), *cases.shape) * cases, axis=1)
        else:
            terms = outcome.log_likelihood(eta, *outcome.own_values(draw))
        return Nodes(exposures, np.maximum(terms, _IMPOSSIBLE) + log_weights)

    with np.errstate(over="ignore"):
        return _choose(starmap(weighted, scatter.support(rng)), mean.size, rng)


def _choose(runs: Iterable[Nodes], size: int, rng: np.random.Generator) -> np.ndarray:
    """Draw one node for each row, by the Gumbel-max trick."""
    rows, chosen, highest = np.arange(size), np.zeros(size), np.full(size, -np.inf)
    for exposures, log_weights in runs:
        keys = log_weights + rng.gumbel(size=log_weights.shape)
        best = keys.argmax(axis=0), rows
        chosen = np.where(keys[best] > highest, exposures[best], chosen)
        highest = np.maximum(highest, keys[best])
    return chosen


class OwnErrorQuadrature:
    """For one error-prone variable, and rows that are independent. Results have an entry a row.

    A normal error is integrated by the trapezoid rule, whose error falls exponentially with the
    spacing. A finite distribution is summed.
    """

    # Whether to integrate at every draw is quick enough to prefer to a sampler's own draws.
    quick: ClassVar[bool] = False

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def log_likelihood(self, draw: Draw) -> np.ndarray:
        """Return the log probability of the outcome."""
        return self._integrate(draw, self._prior(draw))[0]

    def moments(self, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and variance of the true exposure, given the outcome."""
        prior = self._prior(draw)
        log_total, spacing = self._integrate(draw, prior)
        centre = self._problem.reported  # against cancellation
        sums = np.zeros((3, centre.size))
        for exposures, log_weights in self._joint(draw, prior, spacing):
            terms = np.exp(log_weights - log_total)
            for power in range(3):
                sums[power] += terms.sum(axis=0)
                terms *= exposures - centre
        first, second = sums[1:] / sums[0]
        return centre + first, np.maximum(second - first**2, 0)

    def sample(self, draw: Draw, rng: np.random.Generator) -> np.ndarray:
        """Draw the true exposure, given the outcome."""
        prior = self._prior(draw)
        spacing = 1.0 if isinstance(prior, Nodes) else self._integrate(draw, prior)[1]
        size = self._problem.reported.size
        # Choosing a node of a randomly shifted lattice draws from the continuous distribution.
        chosen = _choose(self._joint(draw, prior, spacing, rng.random(size)), size, rng)
        return with_scatter(self._problem, draw, chosen, rng)

    def _prior(self, draw: Draw) -> OwnErrors | Nodes:
        prior = own_errors(self._problem, draw)
        if prior is None:
            raise ModelError(
                f"The errors of a bk.{type(self._problem.exposure).__name__} cannot be integrated "
                "out one row at a time. Use the sampler's draws, in trace['true_exposure']."
            )
        if isinstance(prior, OwnErrors) and not prior.sd.any():
            return Nodes(prior.at(0.0)[None], np.zeros(1))
        return prior

    def _integrate(self, draw: Draw, prior: OwnErrors | Nodes) -> tuple[np.ndarray, float]:
        """Halve the spacing until every row's log integral has settled, and return both."""

        def log_sum(spacing: float, shift: float) -> np.ndarray:
            total = np.array(-np.inf)
            for nodes in self._joint(draw, prior, spacing, shift):
                total = np.logaddexp(total, log_sum_exp(nodes.log_weights, 0)[0])
            return total

        if isinstance(prior, Nodes):
            return log_sum(1.0, 0.0), 1.0
        spacing = 1 / max(1.0, prior.sd.max()) if prior.log else 1.0
        coarse = log_sum(spacing, 0.0)
        while spacing > _LEAST_SPACING:
            fine = np.logaddexp(coarse, log_sum(spacing, 0.5)) - math.log(2)
            spacing /= 2
            if np.abs(fine - coarse).max() < _TOLERANCE:
                return fine, spacing
            coarse = fine
        raise ModelError(
            "Some outcomes fix their true exposure so closely that the own errors cannot be "
            "integrated out. Compare models by their coefficients, vary the priors with "
            "bk.sensitivity, and take true exposures from trace['true_exposure']."
        )

    def _joint(
        self, draw: Draw, prior: OwnErrors | Nodes, spacing: float, shift: np.ndarray | float = 0.0
    ) -> Iterator[Nodes]:
        """Yield a few nodes at a time, with the likelihood in their weights."""
        runs = [prior] if isinstance(prior, Nodes) else _lattice(prior, spacing, shift)
        for exposures, log_weights in runs:
            with np.errstate(over="ignore"):
                terms = row_log_likelihoods(self._problem, draw, exposures)
            yield Nodes(exposures, np.maximum(terms, _IMPOSSIBLE) + log_weights)


def _lattice(prior: OwnErrors, spacing: float, shift: np.ndarray | float) -> Iterator[Nodes]:
    """Yield the trapezoid rule's nodes, moved by `shift` spacings, a few at a time."""
    # A dose's square, times its relative risk, tilts the normal by three SDs of log dose.
    reach = max(_REACH, math.ceil(5 + 3 * prior.sd.max())) if prior.log else _REACH
    z = np.arange(-reach, reach, spacing)[:, None]
    for some in chunks(z.size, prior.mean.size):
        yield prior.nodes(z[some] + shift * spacing, spacing)
