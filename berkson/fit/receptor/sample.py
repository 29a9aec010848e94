"""Draw from a receptor model's posterior."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from berkson.data.errors import ModelError
from berkson.fit.mcmc.chains import Run, advance_chains, checked_run
from berkson.fit.receptor.doubts import doubts
from berkson.fit.receptor.trace import daily_groups, posterior_group, summary_table
from berkson.fit.result import Fit, announce
from berkson.models.receptor.description import describe
from berkson.models.receptor.model import ReceptorModel
from berkson.numerics.interrupts import interruptible
from berkson.samplers.receptor.chain import ReceptorChain
from berkson.samplers.receptor.modes import Modes, find_modes, start_near
from berkson.samplers.receptor.state import (
    State,
    blank_state,
    graph_values,
    state_of_graph,
    view_state,
)

# name: (description, default draws, default warm-up)
SAMPLERS = {
    "auto": ("the collapsed Gibbs sampler", 2000, 200),
    "paper": ("the Gibbs sampler of Park et al.", 25_000, 5000),
    "nuts": ("NUTS", 1000, 1000),
}
_HEADLINE = ("effect[", "effect_per_sd[", "contribution_sd[")
_UNITS = (
    "A contribution is a source's total of the listed species, less its average over the days. "
    "The averages themselves are not identified."
)
_EFFECTS = {
    "gaussian": "the change in the outcome",
    "poisson": "the log rate ratio",
}


class Output(NamedTuple):
    """A sampler's draws, and the modes that it found before starting."""

    draws: State  # with leading axes (chain, draw)
    modes: Modes
    stats: xr.Dataset | None = None


def run_gibbs(model: ReceptorModel, run: Run, paper: bool) -> Output:
    """Run either Numba sampler. After Ctrl-C, return the draws so far."""
    days, priors = model._days, model._prior_arrays
    search, *streams = np.random.default_rng(run.seed).spawn(1 + run.chains)
    modes = find_modes(days, priors, search)
    chains = [
        ReceptorChain(days, priors, start_near(modes, days, priors, rng), rng, paper=paper)
        for rng in streams
    ]
    values = blank_state(days, run.chains, run.draws).values
    done = advance_chains(list(chains), values, 0, run)
    return Output(view_state(values[:, : done - run.tune], days), modes)


def _run_nuts(model: ReceptorModel, run: Run) -> Output:
    from berkson.fit.mcmc.nuts import nuts_draws

    days, priors, rng = model._days, model._prior_arrays, np.random.default_rng(run.seed)
    modes = find_modes(days, priors, rng)
    start = graph_values(start_near(modes, days, priors, rng), days)
    posterior, stats = nuts_draws(model.to_pymc(centered=False), run, start, target_accept=0.9)
    values = {name: posterior[name].to_numpy() for name in start}
    return Output(state_of_graph(values, days), modes, stats)


@interruptible
def sample_receptor(
    model: ReceptorModel,
    draws: Any,
    tune: Any,
    chains: Any,
    cores: Any,
    seed: Any,
    sampler: str,
    progressbar: bool,
) -> Fit:
    """Fit a ReceptorModel: see `sample`."""
    if sampler not in list(SAMPLERS):
        raise ModelError(f"Unknown sampler {sampler!r}. Choose from: {', '.join(SAMPLERS)}.")
    _, default_draws, default_tune = SAMPLERS[sampler]
    draws, tune = default_draws if draws is None else draws, default_tune if tune is None else tune
    run = checked_run(
        draws, tune, chains, cores, seed, progressbar, least_tune=int(sampler == "nuts")
    )
    output = (
        _run_nuts(model, run) if sampler == "nuts" else run_gibbs(model, run, sampler == "paper")
    )
    try:
        return announce(_build_fit(model, output, run, sampler))
    except KeyboardInterrupt:
        # The draws are the costly part: an interrupt during the diagnostics must not lose them.
        return announce(_build_fit(model, output, run, sampler))


def _build_fit(model: ReceptorModel, output: Output, run: Run, sampler: str) -> Fit:
    groups = {"posterior": posterior_group(model, output.draws)}
    groups |= daily_groups(model, output.draws, run.seed)
    if output.stats is not None:
        groups["sample_stats"] = output.stats
    trace, summary = xr.DataTree.from_dict(groups), summary_table(model, groups["posterior"])
    warnings = doubts(model, output.draws, output.modes, trace, summary, sampler)
    chains, length = output.draws.values.shape[:2]
    size, complete = f"{chains} x {length:,} draws", (chains, length) == (run.chains, run.draws)
    if not complete:
        planned = f"{run.chains * run.draws:,} planned"
        warnings.insert(0, f"Sampling was interrupted: this fit holds {size} of the {planned}.")
    notes, description = [_UNITS], SAMPLERS[sampler][0]
    if model._family:
        notes.append(
            f"effect is {_EFFECTS[model._family]} for one unit of a source's contribution, with "
            "the other sources held fixed. effect_per_sd is that for one standard deviation."
        )
    specification = describe(model)
    specification["headline"] = [row for row in summary.index if row.startswith(_HEADLINE)]
    specification["methods"] += (
        f" The posterior was sampled by {description} ({size} after {run.tune:,} of warm-up)."
    )
    settings = {name: getattr(run, name) for name in ("draws", "tune", "chains", "seed")}
    return Fit(
        specification=specification,
        method="sample",
        title=f"receptor model, posterior from {description}, {size}, seed {run.seed}",
        summary=summary,
        trace=trace,
        settings={"sampler": sampler, **settings},
        warnings=warnings,
        notes=notes,
        complete=complete,
    )
