"""Sample a graph with nutpie."""

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import nutpie
import pytensor
import xarray as xr

from berkson.custom_steps.initial import initial_points
from berkson.fit.mcmc.chains import Draws, Run
from berkson.fit.mcmc.stage import LIBRARY_ATTRS, Stage, thinned_draws, true_exposure_group
from berkson.fit.mcmc.trace import flat_draws
from berkson.fit.progress import progress_bar
from berkson.models.exposures.reconstructed.cohort import cohort_of
from berkson.models.graph.assembler import choose_graph
from berkson.models.graph.collapsed import draw_normal
from berkson.models.graph.matched import has_expected_risks
from berkson.models.problem import Problem

if TYPE_CHECKING:
    import pymc as pm

_STATS = ("diverging", "energy", "depth", "n_steps", "step_size", "mean_tree_accept")
_EXPECTED_RISKS = (
    "The members of a set were compared through their expected relative risks, which takes the "
    "disease to be rare."
)


def run_nuts(problem: Problem, run: Run) -> Iterator[Stage]:
    """Yield nutpie's draws for any model."""
    graph = choose_graph(problem, centered=False)
    draws, stats = nuts_draws(graph, run, target_accept=0.9)
    own = [*problem.predictor.dimensions, "residual_sd"]
    names = [name for name in own if name in draws] + [
        name for name in graph.named_vars if name not in own and _is_reported(name, draws)
    ]
    groups = {"posterior": draws[names], "sample_stats": stats}
    if problem.further or not (problem.measured.exact or problem.measured.has_realizations):
        groups["true_exposure"] = _true_exposure(problem, graph, draws, run.seed)
    for group in groups.values():
        group.attrs = dict(LIBRARY_ATTRS)
    notes = []
    if has_expected_risks(problem):
        groups["posterior"].attrs["approximation"] = _EXPECTED_RISKS
        notes.append(_EXPECTED_RISKS)
    yield Stage(xr.DataTree.from_dict(groups), run.chains * run.draws, notes=notes)


def _is_reported(name: str, draws: xr.Dataset) -> bool:
    """Leave out person-level variables, and those that only stand in for another."""
    if name not in draws or name.startswith("folded_") or name.endswith("_squared"):
        return False
    return not any(str(dimension).endswith("person") for dimension in draws[name].dims)


def _true_exposure(problem: Problem, graph: "pm.Model", draws: xr.Dataset, seed: int) -> xr.Dataset:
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
    inputs = [draws[variable.name].to_numpy() for variable in graph.free_RVs]
    rng = np.random.default_rng([seed, 1])

    def true_values(chain: int, draw: int) -> Any:
        found = compute(*(each[chain, draw] for each in inputs))
        return draw_normal(np.array(found[:-1]), found[-1], rng) if spread else found

    values = [[true_values(chain, draw) for draw in kept] for chain in range(draws.sizes["chain"])]
    first, *rest = np.moveaxis(np.array(values), 2, 0)
    group = true_exposure_group(problem, first, kept)
    dims = group["true_exposure"].dims
    return group.assign({name: (dims, x) for name, x in zip(further, rest, strict=True)})


def run_papers_nuts(problem: Problem, run: Run) -> Iterator[Draws]:
    """Yield nutpie's draws for the paper's model. Those of each person's own error are dropped."""
    graph = choose_graph(problem, centered=False)
    posterior, stats = nuts_draws(graph, run, initial_points(graph, chains=1, seed=run.seed)[0])
    yield Draws(
        flat_draws(posterior, cohort_of(problem)),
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
