"""Maximum likelihood, with the true exposures integrated out by quadrature."""

from typing import NamedTuple

import numpy as np

from berkson.data.errors import ModelError
from berkson.engine.marginal import FIRST_NODES, MOST_NODES, MarginalLikelihood
from berkson.engine.targets import marginal_likelihood
from berkson.fit.availability import available_problem
from berkson.fit.inference.common_factor import allow_for_common_factor
from berkson.fit.inference.likelihood import Inference, likelihood_inference, wants_profile
from berkson.fit.inference.peak import Peak, highest_peak
from berkson.fit.naive import reported_exposure_fit
from berkson.fit.realizations import monte_carlo_likelihood
from berkson.fit.result import Fit, finish
from berkson.models.display import Remarks
from berkson.models.model import Model
from berkson.models.options import whole_number
from berkson.models.problem import Problem
from berkson.numerics.maximiser import Maximum, maximise

_MOST_NODES_FOR_A_LIMIT = 64  # which may be infinite, so that no number of them would find it


def maximum_likelihood(model: Model, *, interval: str = "profile", nodes: int | None = None) -> Fit:
    """Maximise the exact likelihood under classical and shared Berkson error.

    For the model of Li et al., this is the estimate that `mcem` converges to, computed without
    simulation. Ranges for the classical share and the correlations are fixed at their midpoints,
    and priors are not used.

    Parameters
    ----------
    model : Model
        With an exact exposure the fit is ordinary regression, and with realizations it is Monte
        Carlo maximum likelihood. Other errors cannot be integrated out of the families "cox" and
        "matched".
    interval : {"profile", "wald"}, default "profile"
        The kind of interval for theta or the slope. Where theta cannot be negative, its Wald
        interval is on the log scale.
    nodes : int, optional
        Quadrature nodes, from 8 to 256. The default starts at 16 and doubles until the estimate is
        settled. For the model of Li et al., each shared error gets this many and each person's own
        error at least as many. Otherwise an own error gets this many and a shared error half.

    Returns
    -------
    Fit
        Its trace has the groups ``profile``, ``wald`` and ``test_of_no_effect``, the last with the
        likelihood-ratio ``statistic`` and ``p_value`` for no effect.
    """
    problem = available_problem(model, "maximum_likelihood")
    limits, title = wants_profile(interval), "maximum likelihood"
    settings: dict[str, object] = {"interval": interval}
    if nodes is not None and problem.measured.has_realizations:
        raise ModelError("nodes does not apply to realizations, which are summed exactly.")
    if nodes is not None and (nodes := whole_number("nodes", nodes, 8)) > MOST_NODES:
        raise ModelError(f"nodes must be at most {MOST_NODES}, not {nodes}.")
    if problem.measured.has_realizations:
        found, title = monte_carlo_likelihood(problem, limits), f"Monte Carlo {title}"
    elif problem.outcome.groups is not None or problem.measured.latent().known:
        found = reported_exposure_fit(problem, limits)
    else:
        found, settings["nodes"] = _by_quadrature(problem, limits, nodes)
    method = "maximum_likelihood"
    return finish(problem, method=method, title=title, settings=settings, **found.fields())


def _by_quadrature(problem: Problem, limits: bool, nodes: int | None) -> tuple[Inference, int]:
    """Return the fit, and the nodes that it used."""
    settled, remarks = maximise_marginal(problem, nodes, limits=limits), Remarks()
    likelihood, peak = settled.likelihood, settled.peak
    if not settled.accurate:
        remarks.warnings.append(
            f"The quadrature with {likelihood.nodes} nodes is not accurate: twice as many change "
            f"the log-likelihood, or the estimate in its own scale, by {settled.error:.2g}. Use "
            "more nodes, or bk.sample."
        )
    found = likelihood_inference(problem, peak, remarks, likelihood.latent)
    allow_for_common_factor(problem, peak, found)
    likelihood.latent.explain(likelihood.space.values(peak.best.point), remarks, correlations=True)
    return found, likelihood.nodes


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
    """Return how far more nodes would move the log-likelihood, or the maximum.

    With exact second derivatives that is theta's relative change, and otherwise the change in
    standard errors.
    """
    space, point = likelihood.space, best.point
    coarse, fine = likelihood(point), likelihood.finer(point)
    push, moved = fine.gradient - coarse.gradient, 0.0
    if best.information is not None and (free := space.on_limit(point) == 0)[0]:
        change = space.jacobian(point)[0, 0] * best.information.solve(push, free)[0]
        moved = abs(change / space.natural(point)[0])
    elif best.directions is not None:
        moved = float(np.linalg.norm(push @ best.directions))
    return max(abs(fine.value - coarse.value), moved)
