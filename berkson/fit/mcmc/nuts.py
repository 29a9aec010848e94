"""Sample a graph with nutpie, which runs its own threads and yields to the driver once."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np
import nutpie
import pymc as pm
import pytensor
import xarray as xr

from berkson.custom_steps.initial import initial_points
from berkson.engine.own_errors import with_scatter
from berkson.fit.mcmc.independence import add_weights
from berkson.fit.mcmc.settings import Run
from berkson.fit.mcmc.trace import (
    LIBRARY_ATTRS,
    Samples,
    exposure_draws,
    thinned_draws,
    true_exposure_group,
)
from berkson.fit.progress import progress_bar
from berkson.models.graph.assembler import build_graph, build_papers_graph
from berkson.models.graph.collapsed import draw_normal
from berkson.models.graph.matched import has_expected_risks
from berkson.models.problem import Problem

_STATS = ("diverging", "energy", "depth", "n_steps", "step_size", "mean_tree_accept")
_EXPECTED_RISKS = (
    "The members of a set were compared through their expected relative risks, which takes the "
    "disease to be rare."
)
_WEAK_PARAMETER = (
    "A parameter that the data say little about is the usual cause. Merge tiny strata, simplify "
    "the response, or give more informative priors."
)


def run_nuts(
    problem: Problem,
    run: Run,
    *,
    step_graph: bool = False,
    remedy: str = _WEAK_PARAMETER,
    target_accept: float = 0.9,
) -> Iterator[Samples]:
    """Yield the parameters, in the order of a summary, and what follows from all the draws.

    With `step_graph`, the graph and the start are those of the non-centred step method.
    """
    graph = build_papers_graph(problem, centered=False) if step_graph else build_graph(problem)
    start = initial_points(graph, chains=1, seed=run.seed)[0] if step_graph else None
    samples = nuts_draws(graph, run, start, remedy, target_accept)
    draws = samples.posterior
    names = dict.fromkeys(
        [*problem.predictor.dimensions, *problem.outcome.parameters, *graph.named_vars]
    )
    groups = samples.groups | {"posterior": draws[[n for n in names if _is_reported(n, draws)]]}
    if exposure_draws(problem, draws.sizes["chain"]) and hasattr(graph, "_berkson_exposure"):
        groups["true_exposure"] = _true_exposure(problem, graph, draws, run.seed)
    notes = []
    if has_expected_risks(problem):
        groups["posterior"] = groups["posterior"].assign_attrs(approximation=_EXPECTED_RISKS)
        notes.append(_EXPECTED_RISKS)
    samples = Samples(groups, samples.warnings, notes)
    yield add_weights(problem, samples) if problem.measured.has_realizations else samples


def _is_reported(name: str, draws: xr.Dataset) -> bool:
    """Leave out person-level variables, and those that only stand in for another."""
    if name not in draws or name.startswith("folded_") or name.endswith("_squared"):
        return False
    return not any(str(dimension).endswith("person") for dimension in draws[name].dims)


def _true_exposure(problem: Problem, graph: pm.Model, draws: xr.Dataset, seed: int) -> xr.Dataset:
    further = getattr(graph, "_berkson_further", {})
    # A graph that integrates the true values out gives their conditional means and covariance.
    spread = [graph._berkson_covariance] if hasattr(graph, "_berkson_covariance") else []
    # Uncompiled, since a few hundred calls cost less than compiling would.
    compute = pytensor.function(
        graph.free_RVs,
        [graph._berkson_exposure, *further.values(), *spread],
        mode=pytensor.compile.Mode("py", None),
        on_unused_input="ignore",
    )
    kept = thinned_draws(problem, draws.sizes["chain"], draws.sizes["draw"])
    arrays = {str(name): values.to_numpy() for name, values in draws.items()}
    inputs = [arrays[variable.name] for variable in graph.free_RVs]
    rng = np.random.default_rng([seed, 1])

    def true_values(chain: int, draw: int) -> np.ndarray:
        found = compute(*(each[chain, draw] for each in inputs))
        if spread:
            return draw_normal(np.array(found[:-1]), found[-1], rng)
        values = {name: array[chain, draw] for name, array in arrays.items()}
        return np.array([with_scatter(problem, values, found[0], rng), *found[1:]])

    values = [[true_values(chain, draw) for draw in kept] for chain in range(draws.sizes["chain"])]
    first, *rest = np.moveaxis(np.array(values), 2, 0)
    group = true_exposure_group(problem, first, kept)
    dims = group["true_exposure"].dims
    return group.assign({name: (dims, x) for name, x in zip(further, rest, strict=True)})


def nuts_draws(
    graph: pm.Model,
    run: Run,
    start: Mapping[str, np.ndarray] | None,
    remedy: str,
    target_accept: float = 0.8,
) -> Samples:
    """Return every variable of a graph and the sampler's statistics: after Ctrl-C, those so far.

    nutpie jitters each chain's `start` by up to 1 on the sampled scale. `remedy` is for
    divergences.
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
        target_accept=target_accept,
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
    groups = {}
    for name in ("posterior", "sample_stats"):
        group = trace[name].to_dataset().isel(kept)
        groups[name] = group.assign_coords({axis: np.arange(group.sizes[axis]) for axis in kept})
        groups[name].attrs = dict(LIBRARY_ATTRS)
    groups["sample_stats"] = groups["sample_stats"][list(_STATS)]
    diverged = int(groups["sample_stats"]["diverging"].sum())
    if not diverged:
        return Samples(groups)
    doubt = f"NUTS diverged in {diverged} draws, so it may have missed part of the posterior."
    return Samples(groups, [f"{doubt} {remedy}"])
