"""Run the samplers for a linear response to an exposure with additive classical error."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from berkson.fit.mcmc.chains import Run, doubling_draws
from berkson.fit.mcmc.recorder import Recorder
from berkson.fit.mcmc.stage import LIBRARY_ATTRS, Stage, thinned_draws, true_exposure_group
from berkson.models.linear_model import (
    LinearModel,
    linear_model,
    named_parameters,
    parameter_labels,
)
from berkson.models.problem import Problem
from berkson.samplers.gustafson.chains import GibbsChain, HamiltonianChain
from berkson.samplers.gustafson.start import rough_posterior

_DIVERGENT_ENERGY = 1000
# A move that diverges is only rejected, and shorter steps reach where it could not. Many of them
# mean that the chains are slow to visit some part of the posterior.
_MOST_DIVERGENT_SHARE = 0.01


def run_linear(problem: Problem, run: Run, *, gibbs: bool) -> Iterator[Stage]:
    """Yield the draws requested and then, each time more are wanted, twice as many."""
    data, kind = linear_model(problem), GibbsChain if gibbs else HamiltonianChain
    centre, axes = rough_posterior(data)
    stride = -(-run.draws // thinned_draws(problem, run.chains, run.draws).size)
    chains = []
    for rng in np.random.default_rng(run.seed).spawn(run.chains):
        chain = kind(data, centre, axes, rng)
        chains.append(Recorder(chain, partial(chain.true_exposure, rng.spawn(1)[0]), stride=stride))
    for draws, requested in doubling_draws(chains, centre.size + 1, run):
        groups = {"posterior": _posterior(problem, data, draws[..., :-1])}
        if not problem.measured.exact:
            kept = np.arange(0, draws.shape[1], chains[0].stride)
            true = np.array([each.kept[: kept.size] for each in chains])
            groups["true_exposure"] = true_exposure_group(problem, true, kept)
        trace = xr.DataTree.from_dict(groups)
        yield Stage(trace, requested, _divergences(draws[..., -1]))
        for each in chains:
            each.thin()


def _posterior(problem: Problem, data: LinearModel, points: np.ndarray) -> xr.Dataset:
    labels = parameter_labels(problem)
    coords = {"chain": np.arange(points.shape[0]), "draw": np.arange(points.shape[1])}
    variables = {}
    for name, values in named_parameters(data, points).items():
        own = labels.get(name, {})
        variables[name] = (("chain", "draw", *own), values)
        coords |= {dimension: np.array(names) for dimension, names in own.items()}
    return xr.Dataset(variables, coords, LIBRARY_ATTRS)


def _divergences(energy_errors: np.ndarray) -> list[str]:
    share = np.mean(energy_errors > _DIVERGENT_ENERGY)
    if share <= _MOST_DIVERGENT_SHARE:
        return []
    return [
        f"{share:.1%} of the sampler's moves diverged, so it may have missed part of the "
        "posterior. The usual cause is an error so large that the data say little about the slope. "
        "Check the error's SD, or give more informative priors."
    ]
