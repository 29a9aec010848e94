"""Run the samplers for a linear response to an exposure with additive classical error."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from berkson.custom_steps.kernels.linear.chains import GibbsChain, HamiltonianChain, LinearChain
from berkson.custom_steps.kernels.linear.start import rough_posterior
from berkson.fit.mcmc.chains import Run, advance_chains
from berkson.fit.mcmc.stage import LIBRARY_ATTRS, Stage, thinned_draws, true_exposure_group
from berkson.models.linear_model import (
    LinearModel,
    linear_model,
    named_parameters,
    parameter_labels,
)
from berkson.models.model import Model

_DIVERGENT_ENERGY = 1000
# A move that diverges is only rejected, and shorter steps reach where it could not. Many of them
# mean that the chains are slow to visit some part of the posterior.
_MOST_DIVERGENT_SHARE = 0.01


class _Recorder:
    """A chain that keeps the true exposures of every `stride`-th draw."""

    def __init__(self, chain: LinearChain, stride: int) -> None:
        self.chain, self.stride, self._rng = chain, stride, chain.rng.spawn(1)[0]
        self.kept: list[np.ndarray] = []

    def advance(self, draws: np.ndarray, tune: int) -> None:
        while len(draws):
            until = tune + len(self.kept) * self.stride + 1 - self.chain.sweeps
            self.chain.advance(draws[:until], tune)
            if until <= len(draws):
                self.kept.append(self.chain.true_exposure(self._rng))
            draws = draws[until:]


def run_linear(model: Model, run: Run, *, gibbs: bool) -> Iterator[Stage]:
    """Yield the draws requested and then, each time more are wanted, twice as many."""
    data, kind = linear_model(model), GibbsChain if gibbs else HamiltonianChain
    centre, axes = rough_posterior(data)
    stride = -(-run.draws // thinned_draws(model, run.chains, run.draws).size)
    chains = [
        _Recorder(kind(data, centre, axes, rng), stride)
        for rng in np.random.default_rng(run.seed).spawn(run.chains)
    ]
    values, done = np.empty((run.chains, run.draws, centre.size + 1)), 0
    while True:
        done = advance_chains(chains, values, done, run)
        draws = values[:, : done - run.tune]
        groups = {"posterior": _posterior(model, data, draws[..., :-1])}
        if not model._measured.exact:
            kept = np.arange(0, draws.shape[1], chains[0].stride)
            true = np.array([chain.kept[: kept.size] for chain in chains])
            groups["true_exposure"] = true_exposure_group(model, true, kept)
        trace = xr.DataTree.from_dict(groups)
        yield Stage(trace, run.chains * values.shape[1], _divergences(draws[..., -1]))
        values = np.concatenate([values, np.empty_like(values)], axis=1)
        for chain in chains:
            chain.kept, chain.stride = chain.kept[::2], 2 * chain.stride


def _posterior(model: Model, data: LinearModel, points: np.ndarray) -> xr.Dataset:
    labels = parameter_labels(model)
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
