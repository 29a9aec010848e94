"""Maximise the marginal likelihood, doubling its nodes until that changes nothing."""

from typing import NamedTuple

import numpy as np

from berkson.engine.marginal import FIRST_NODES, MarginalLikelihood
from berkson.engine.targets import marginal_likelihood
from berkson.fit.inference.peak import Peak, highest_peak
from berkson.models.problem import Problem
from berkson.numerics.maximiser import Maximum, maximise

_MOST_NODES_FOR_A_LIMIT = 64  # which may be infinite, so that no number of them would find it


class Settled(NamedTuple):
    """A maximum of the marginal likelihood."""

    likelihood: MarginalLikelihood
    peak: Peak
    error: float  # what twice the nodes would change
    calibrated: np.ndarray  # where the search began

    @property
    def accurate(self) -> bool:
        """Whether the error is within the rule's tolerance."""
        return self.error <= self.likelihood.tolerance


def maximise_marginal(problem: Problem, nodes: int | None = None, *, limits: bool) -> Settled:
    """Use these nodes, or else as many as the maximum and any profile limits need."""
    likelihood, start = marginal_likelihood(problem, nodes or FIRST_NODES)
    best = start
    while True:
        best = maximise(likelihood, best)
        error = _change(likelihood, best)
        if nodes or error <= likelihood.tolerance or likelihood.nodes >= likelihood.most_nodes:
            peak = highest_peak(likelihood, best, limits=limits)
            doubtful = any(profile.inaccurate for profile in peak.profiles.values())
            if nodes or likelihood.nodes >= _MOST_NODES_FOR_A_LIMIT or not doubtful:
                return Settled(likelihood, peak, error, start.point)
        likelihood = likelihood.finer


def _change(likelihood: MarginalLikelihood, best: Maximum) -> float:
    """Return how far more nodes would move the log-likelihood, or the maximum in its own SDs."""
    coarse, fine = likelihood(best.point), likelihood.finer(best.point)
    push, moved = fine.gradient - coarse.gradient, 0.0
    if best.information is not None:
        free = likelihood.space.on_limit(best.point) == 0
        moved = float(push @ best.information.solve(push, free)) ** 0.5
    elif best.directions is not None:
        moved = float(np.linalg.norm(push @ best.directions))
    return max(abs(fine.value - coarse.value), moved)
