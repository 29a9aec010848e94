"""Reasons not to trust a receptor model's fit, in plain words."""

import numpy as np
import pandas as pd
import xarray as xr

from berkson.data.columns import listed
from berkson.fit.mcmc.diagnostics import convergence_doubts
from berkson.fit.mcmc.settings import Sampler
from berkson.models.receptor.problem import ReceptorProblem
from berkson.samplers.receptor.modes import Modes
from berkson.samplers.receptor.state import State

_SEPARATE_R_HAT = 1.3
_RIVAL_MASS = 0.05
_LONE_LEAD = 15  # in log probability: more than runs that end in the same mode differ by
_SMALLEST_SHARE = 0.05


def doubts(
    problem: ReceptorProblem,
    draws: State,
    modes: Modes,
    posterior: xr.Dataset,
    summary: pd.DataFrame,
    sampler: Sampler,
) -> list[str]:
    """Return a sentence or two for each reason."""
    remedy = sampler.remedy
    if not sampler.instead and summary["r_hat"].max() > _SEPARATE_R_HAT:
        remedy = "If more draws do not help, the zeros allow several solutions: add or revise some."
    name = "effect" if problem.family else "contribution_sd"
    reported = posterior[name].to_numpy()
    effects = {f"{name}[{source}]": reported[..., k] for k, source in enumerate(problem.sources)}
    found = convergence_doubts(summary, effects, remedy)
    if not found:  # a short run has not shown the extent of its own mode
        found += _rival_modes(problem, draws, modes)
    return found + _faint_sources(problem, draws)


def _rival_modes(problem: ReceptorProblem, draws: State, modes: Modes) -> list[str]:
    if np.sum(modes.log_mass > modes.log_mass[0] - _LONE_LEAD) == 1:
        return [
            "These zeros allow many solutions, and the search found the best only once, so it may "
            "have missed a better one. Check that other seeds agree."
        ]
    rivals = modes.loadings[modes.log_mass > modes.log_mass[0] + np.log(_RIVAL_MASS)]
    rivals, sampled = (x / x.sum(-2, keepdims=True) for x in (rivals, draws.loadings[..., :-1, :]))
    away = (rivals < sampled.min(axis=(0, 1))) | (rivals > sampled.max(axis=(0, 1)))
    if not away.any():
        return []
    sources = [problem.sources[k] for k in np.flatnonzero(away.any(axis=(0, 1)))]
    return [
        f"The zeros allow another solution, with different profiles for {listed(sources)}, that is "
        "about as probable and that the chains did not visit. The intervals leave it out. Add or "
        "revise zeros to tell these sources apart."
    ]


def _faint_sources(problem: ReceptorProblem, draws: State) -> list[str]:
    """Name the sources that give no two species a correlation by which to be seen."""
    variance = np.diagonal(np.linalg.inv(draws.precision), axis1=-2, axis2=-1)
    shares = draws.loadings[..., :-1, :] ** 2 * variance[..., None, :]
    second = np.median(np.sort(shares, axis=-2)[..., -2, :], axis=(0, 1))
    faint = [problem.sources[k] for k in np.flatnonzero(second < _SMALLEST_SHARE)]
    if not faint:
        return []
    return [
        f"The data hardly show {listed(faint)}: fewer than two species owe it "
        f"{_SMALLEST_SHARE:.0%} of their variance, so its estimates rest on the priors. Compare "
        "with a model of fewer sources, by bk.compare_sources."
    ]
