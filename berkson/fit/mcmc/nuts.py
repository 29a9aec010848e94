"""Sample the non-centred graph with nutpie."""

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import nutpie
import xarray as xr

from berkson.custom_steps.initial import initial_points
from berkson.fit.mcmc.chains import Draws, Run
from berkson.fit.mcmc.trace import flat_draws
from berkson.fit.progress import progress_bar
from berkson.models.model import Model

if TYPE_CHECKING:
    import pymc as pm

_STATS = ("diverging", "energy", "depth", "n_steps", "step_size", "mean_tree_accept")


def run_nuts(model: Model, run: Run) -> Iterator[Draws]:
    """Yield nutpie's draws of the parameters. Those of each person's own error are dropped."""
    graph = model.to_pymc(centered=False)
    posterior, stats = nuts_draws(graph, run, initial_points(graph, chains=1, seed=run.seed)[0])
    yield Draws(
        flat_draws(posterior, model._cohort),
        {name: (("chain", "draw"), stats[name].to_numpy()) for name in _STATS},
        run.chains * run.draws,
    )


def nuts_draws(
    graph: "pm.Model", run: Run, start: dict[str, Any] | None = None, **options: Any
) -> tuple[xr.Dataset, xr.Dataset]:
    """Return the posterior and sample statistics of any graph: after Ctrl-C, the draws so far.

    nutpie jitters each chain's `start` by up to 1 on the sampled scale. `options` are its own.
    """
    compiled = nutpie.compile_pymc_model(graph, initial_points=start)
    finished = [0]

    def count(chains: list) -> None:
        finished[0] = sum(chain.finished_draws for chain in chains)

    sampler = nutpie.sample(
        compiled,
        draws=run.draws,
        tune=run.tune,
        chains=run.chains,
        cores=run.cores,
        seed=int(np.random.default_rng(run.seed).integers(2**63)),
        save_warmup=False,
        progress_bar=False,
        progress_callback=count,
        blocking=False,
        **options,
    )
    total, trace = run.chains * (run.tune + run.draws), None
    try:
        with progress_bar("Sampling", total, run.progressbar) as report:
            while trace is None:
                with suppress(TimeoutError):
                    trace = sampler.wait(timeout=0.2)
                report(finished[0])
    except KeyboardInterrupt:
        trace = sampler.abort() if trace is None else trace

    # After an interrupt, short chains are padded with NaN.
    first = trace["posterior"].get(graph.free_RVs[0].name)
    lengths = np.zeros(1, int)
    if first is not None and first.size:
        lengths = np.isfinite(first.to_numpy().reshape(*first.shape[:2], -1)[..., 0]).sum(axis=1)
    if not lengths.any():
        raise KeyboardInterrupt
    length = max(lengths, key=lambda length: length * np.sum(lengths >= length))
    kept = {"chain": np.flatnonzero(lengths >= length), "draw": slice(length)}
    posterior, stats = (
        trace[group].to_dataset().isel(kept) for group in ("posterior", "sample_stats")
    )
    numbers = {name: np.arange(posterior.sizes[name]) for name in kept}
    return posterior.assign_coords(numbers), stats[list(_STATS)].assign_coords(numbers)
