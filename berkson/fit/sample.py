"""Bayesian estimation by Markov chain Monte Carlo."""

from berkson.data.errors import ModelError
from berkson.fit.mcmc.chains import Draws, Run, run_chains
from berkson.fit.mcmc.diagnostics import doubts, summarise
from berkson.fit.mcmc.trace import build_trace
from berkson.fit.result import Fit, finish
from berkson.fit.settings import require_model, resolve_cores, resolve_seed, whole_number
from berkson.models.arrays import require_centered_form
from berkson.models.model import Model


def _run_paper(model: Model, run: Run) -> Draws:
    from berkson.custom_steps.kernels.paper_chain import PaperChain

    require_centered_form(model._cohort.doses, "sampler='auto'")
    return run_chains(PaperChain, model._cohort, model._prior_arrays, run)


def _run_nuts(model: Model, run: Run) -> Draws:
    from berkson.fit.mcmc.nuts import run_nuts

    return run_nuts(model, run)


# name: (function, description, default draws, default warm-up)
_SAMPLERS = {
    "auto": (_run_nuts, "NUTS", 1000, 500),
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
        Draws kept from each chain. The default depends on the sampler.
    tune : int, optional
        Warm-up iterations of each chain, which are discarded.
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
    output = run_sampler(model, run)
    trace = build_trace(model, output)
    summary = summarise(trace["posterior"].to_dataset())
    warnings = doubts(trace, summary, sampler, model.priors["theta"])
    kept_chains, kept_draws = output.values.shape[:2]
    complete = (kept_chains, kept_draws) == (run.chains, run.draws)
    if not complete:
        warnings.insert(
            0,
            f"Sampling was interrupted, so this fit is incomplete: it holds {kept_chains * kept_draws:,} "
            f"of the {run.chains * run.draws:,} draws requested.",
        )
    return finish(
        model,
        method="sample",
        title=f"posterior from {description}, {kept_chains} x {kept_draws:,} draws, seed {run.seed}",
        summary=summary,
        trace=trace,
        settings={
            "sampler": sampler,
            "draws": run.draws,
            "tune": run.tune,
            "chains": run.chains,
            "seed": run.seed,
        },
        warnings=warnings,
        complete=complete,
    )
