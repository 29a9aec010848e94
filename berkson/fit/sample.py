"""Bayesian estimation by Markov chain Monte Carlo."""

from typing import TYPE_CHECKING

import xarray as xr

from berkson.fit.derived.exposure_distribution import add_exposure_distribution
from berkson.fit.mcmc.diagnostics import doubts, is_precise, summarise
from berkson.fit.mcmc.driver import Result, sample_until
from berkson.fit.mcmc.no_effect import no_effect
from berkson.fit.mcmc.samplers import SAMPLERS
from berkson.fit.mcmc.settings import Run, Sampler, choose_sampler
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
        That of a Model has ``trace["test_of_no_effect"]``, or a note that says why not. After
        Ctrl-C, the draws so far, with ``complete`` False. An interrupt during warm-up, when there
        are none, is raised as usual.

    Warns
    -----
    FitWarning
        If the chains have not converged, the result rests on the prior's cut-off, or the
        covariates separate cases from the rest.
    """

    def settings(chosen: Sampler) -> Run:
        return chosen.checked_run(draws, tune, chains, cores, seed, progressbar)

    if not isinstance(model, Model):
        from berkson.fit.receptor.sample import sample_receptor

        return sample_receptor(model, sampler, settings)
    problem = problem_of(model)
    chosen = choose_sampler(SAMPLERS, problem, sampler)
    run = settings(chosen)
    groups, remarks = no_effect(problem)  # first, so that Ctrl-C during it costs no draws

    def is_enough(result: Result) -> bool:
        too_large = result.samples.posterior.nbytes > _MOST_BYTES_TO_DOUBLE
        return too_large or is_precise(result.summary, problem.predictor.effect_rows)

    result = sample_until(
        chosen.run(problem, run),
        run,
        lambda samples: (samples, summarise(samples.posterior)),
        _MOST_DOUBLINGS if chosen.doubles and draws is None else 0,
        is_enough,
    )
    found = doubts(problem, result.samples.posterior, result.summary, chosen.remedy)
    found += remarks.warnings
    fields = result.fit_fields(f"posterior from {chosen.title}", found, sampler=sampler)
    fields["trace"].update({name: xr.DataTree(group) for name, group in groups.items()})
    fields["notes"] = [*remarks.notes, *fields["notes"]]
    fields["trace"]["posterior"].attrs["algorithm"] = chosen.algorithm
    add_exposure_distribution(problem, fields["trace"])
    return finish(problem, method="sample", **fields)
