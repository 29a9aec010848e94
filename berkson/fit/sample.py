"""Bayesian estimation by Markov chain Monte Carlo."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, cast

import pandas as pd

from berkson.fit.derived.exposure_distribution import add_exposure_distribution
from berkson.fit.mcmc.chains import checked_run
from berkson.fit.mcmc.diagnostics import doubts, is_precise, summarise
from berkson.fit.mcmc.samplers import choose_sampler
from berkson.fit.mcmc.stage import Stage
from berkson.fit.result import Fit, finish
from berkson.models.model import Model, problem_of

if TYPE_CHECKING:
    from berkson.models.receptor.model import ReceptorModel

_MOST_DOUBLINGS = 3
_MOST_BYTES_TO_DOUBLE = 2**27


def sample(
    model: "Model | ReceptorModel",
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
    model : Model or ReceptorModel
        A ReceptorModel has its own three samplers and defaults: see docs/receptor-model.md.
    draws : int, optional
        Draws kept from each chain. By default "auto" takes 3,000, and doubles that up to three
        times until theta has an effective sample size of 4,000 and every R-hat is below 1.01;
        "paper" takes 25,000 and "nuts" 1,000.
    tune : int, optional
        Warm-up iterations of each chain, which are discarded. The default is 10,000 for "paper",
        2,000 for "auto" with realizations or an exact exposure, and otherwise 500.
    chains : int, default 4
        Chains, started from dispersed points.
    cores : int, optional
        Threads. The default is every available core. The draws do not depend on it.
    seed : int, optional
        Makes the fit reproducible. Without it a fresh seed is recorded in ``Fit.settings``.
    sampler : {"auto", "paper", "nuts"}, default "auto"
        All three draw from the same posterior. "auto" is much the fastest, "paper" is the
        algorithm of Li et al. (2007), and "nuts" is nutpie's No-U-Turn sampler. For a model that
        has no dedicated sampler, "auto" is "nuts". For a Gaussian outcome with classical error,
        "paper" is the Gibbs sampler of Gustafson (2004): 10,000 draws after 1,000.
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
    if getattr(model, "_kind", None) == "ReceptorModel":
        from berkson.fit.receptor.sample import sample_receptor

        receptor = cast("ReceptorModel", model)
        return sample_receptor(receptor, draws, tune, chains, cores, seed, sampler, progressbar)
    problem = problem_of(model)
    chosen = choose_sampler(problem, sampler)
    length, warm_up = (
        chosen.draws if draws is None else draws,
        chosen.tune if tune is None else tune,
    )
    run = checked_run(
        length, warm_up, chains, cores, seed, progressbar, least_tune=chosen.least_tune
    )
    doublings = _MOST_DOUBLINGS if chosen.doubles and draws is None else 0
    effects = problem.predictor.effect_rows
    output, summary = _until_precise(chosen.run(problem, run), doublings, effects)
    trace = output.trace
    trace["posterior"].attrs["algorithm"] = chosen.algorithm
    add_exposure_distribution(problem, trace)
    warnings = [*doubts(problem, trace, summary, sampler), *output.warnings]
    kept_chains, kept_draws = (trace["posterior"].sizes[name] for name in ("chain", "draw"))
    size = f"{kept_chains} x {kept_draws:,} draws"
    if not output.complete:
        warnings.insert(
            0,
            "Sampling was interrupted, so this fit is incomplete: it holds "
            f"{size} of the {output.requested:,} planned.",
        )
    return finish(
        problem,
        method="sample",
        title=f"posterior from {chosen.title}, {size}, seed {run.seed}",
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
        notes=output.notes,
        complete=output.complete,
    )


def _until_precise(
    stages: Iterator[Stage], doublings: int, effects: list[str]
) -> tuple[Stage, pd.DataFrame]:
    """Take ever longer runs until one is good enough, too large, or interrupted."""
    output = next(stages)
    try:
        for _ in range(doublings):
            summary = summarise(output.posterior)
            too_large = output.posterior.nbytes > _MOST_BYTES_TO_DOUBLE
            if is_precise(summary, effects) or too_large or not output.complete:
                return output, summary
            output = next(stages)
        return output, summarise(output.posterior)
    except KeyboardInterrupt:
        # The draws are the costly part: an interrupt during the diagnostics must not lose them.
        summary = summarise(output.posterior)
        if doublings and output.complete and not is_precise(summary, effects):
            output = output._replace(requested=2 * output.requested)
        return output, summary
