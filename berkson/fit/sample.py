"""Bayesian estimation by Markov chain Monte Carlo."""

from collections.abc import Iterator
from functools import partial

import pandas as pd
import xarray as xr

from berkson.data.errors import ModelError
from berkson.fit.mcmc.chains import Draws, Run, run_chains
from berkson.fit.mcmc.diagnostics import doubts, is_precise, summarise
from berkson.fit.mcmc.trace import build_trace
from berkson.fit.result import Fit, finish
from berkson.fit.settings import require_model, resolve_cores, resolve_seed, whole_number
from berkson.models.arrays import require_centered_form
from berkson.models.model import Model


def _run_tuned(model: Model, run: Run) -> Iterator[Draws]:
    from berkson.custom_steps.kernels.tuned.chain import TunedChain
    from berkson.custom_steps.kernels.tuned.grid import build_grid

    make_chain = partial(TunedChain, grid=build_grid(model._cohort))
    return run_chains(make_chain, model._cohort, model._prior_arrays, run)


def _run_paper(model: Model, run: Run) -> Iterator[Draws]:
    from berkson.custom_steps.kernels.paper_chain import PaperChain

    require_centered_form(model._cohort.doses, "sampler='auto'")
    return run_chains(PaperChain, model._cohort, model._prior_arrays, run)


def _run_nuts(model: Model, run: Run) -> Iterator[Draws]:
    from berkson.fit.mcmc.nuts import run_nuts

    return run_nuts(model, run)


_MOST_DOUBLINGS = 3
_MOST_BYTES_TO_DOUBLE = 2**27

# name: (function, description, default draws, default warm-up)
_SAMPLERS = {
    "auto": (_run_tuned, "the tuned sampler", 3000, 500),
    "paper": (_run_paper, "the sampler of Li et al.", 25_000, 10_000),
    "nuts": (_run_nuts, "NUTS", 1000, 500),
}


def sample(
    model: Model,
    *,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    seed: int | None = None,
    sampler: str = "auto",
    progressbar: bool = True,
) -> Fit:
    """Draw from the posterior.

    Parameters
    ----------
    model : Model
    draws : int, optional
        Draws kept from each chain. By default "auto" takes 3,000, and doubles that up to three
        times until theta has an effective sample size of 4,000 and every R-hat is below 1.01;
        "paper" takes 25,000 and "nuts" 1,000.
    tune : int, optional
        Warm-up iterations of each chain, which are discarded. The default is 10,000 for "paper"
        and 500 for the others.
    chains : int, default 4
        Chains, started from dispersed points.
    cores : int, optional
        Threads. The default is every available core. The draws do not depend on it.
    seed : int, optional
        Makes the fit reproducible. Without it a fresh seed is recorded in ``Fit.settings``.
    sampler : {"auto", "paper", "nuts"}, default "auto"
        All three draw from the same posterior. "auto" is much the fastest, "paper" is the
        algorithm of Li et al. (2007), and "nuts" is nutpie's No-U-Turn sampler.
    progressbar : bool, default True
        Show progress in a terminal or notebook.

    Returns
    -------
    Fit
        After Ctrl-C, the draws so far, with ``complete`` False. An interrupt during warm-up,
        when there are none, is raised as usual.

    Warns
    -----
    FitWarning
        If the chains have not converged, or the result rests on the prior's cut-off.
    """
    require_model(model)
    if sampler not in _SAMPLERS:
        raise ModelError(f"Unknown sampler {sampler!r}. Choose from: {', '.join(_SAMPLERS)}.")
    run_sampler, description, default_draws, default_tune = _SAMPLERS[sampler]
    run = Run(
        draws=whole_number("draws", default_draws if draws is None else draws, 1),
        # NUTS cannot run without a step size.
        tune=whole_number("tune", default_tune if tune is None else tune, int(sampler == "nuts")),
        chains=whole_number("chains", chains, 1),
        cores=resolve_cores(cores),
        seed=resolve_seed(seed),
        progressbar=progressbar,
    )
    doublings = _MOST_DOUBLINGS if sampler == "auto" and draws is None else 0
    output, trace, summary = _until_precise(model, run_sampler(model, run), doublings)
    warnings = doubts(trace, summary, sampler, model.priors["theta"])
    kept_chains, kept_draws = output.values.shape[:2]
    size = f"{kept_chains} x {kept_draws:,} draws"
    if not output.complete:
        warnings.insert(
            0,
            "Sampling was interrupted, so this fit is incomplete: it holds "
            f"{size} of the {output.requested:,} planned.",
        )
    return finish(
        model,
        method="sample",
        title=f"posterior from {description}, {size}, seed {run.seed}",
        summary=summary,
        trace=trace,
        settings={
            "sampler": sampler,
            "draws": output.requested // run.chains,
            "tune": run.tune,
            "chains": run.chains,
            "seed": run.seed,
        },
        warnings=warnings,
        complete=output.complete,
    )


def _until_precise(
    model: Model, stages: Iterator[Draws], doublings: int
) -> tuple[Draws, xr.DataTree, pd.DataFrame]:
    """Take ever longer runs until one is good enough, too large, or interrupted."""

    def judged(output: Draws) -> tuple[Draws, xr.DataTree, pd.DataFrame]:
        trace = build_trace(model, output)
        return output, trace, summarise(trace["posterior"].to_dataset())

    output = next(stages)
    try:
        for _ in range(doublings):
            _, _, summary = result = judged(output)
            too_large = output.values.nbytes > _MOST_BYTES_TO_DOUBLE
            if is_precise(summary) or too_large or not output.complete:
                return result
            output = next(stages)
        return judged(output)
    except KeyboardInterrupt:
        # The draws are the costly part: an interrupt during the diagnostics must not lose them.
        output, trace, summary = judged(output)
        if doublings and output.complete and not is_precise(summary):
            output = output._replace(requested=2 * output.requested)
        return output, trace, summary
