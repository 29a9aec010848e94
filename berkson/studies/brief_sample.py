"""The default sampler, run only as long as one replicate of many needs."""

import pandas as pd

from berkson.fit.mcmc.diagnostics import convergence_doubts, doubts, summarise
from berkson.fit.mcmc.driver import Result, sample_until
from berkson.fit.mcmc.samplers import SAMPLERS
from berkson.fit.mcmc.settings import Run, choose_sampler
from berkson.models.model import Model, problem_of

_CHAINS, _TUNE, _DRAWS, _MOST_DOUBLINGS = 4, 250, 750, 5


def brief_sample(model: Model, seed: int) -> tuple[pd.DataFrame, list[str]]:
    """Return the summary of theta and the coefficients, and any doubts about them.

    The run doubles until they pass the checks that `sample` applies to every parameter.
    """
    problem = problem_of(model)
    run = Run(draws=_DRAWS, tune=_TUNE, chains=_CHAINS, cores=1, seed=seed, progressbar=False)
    chosen = choose_sampler(SAMPLERS, problem, "auto")
    result = sample_until(
        chosen.run(problem, run),
        run,
        lambda samples: (samples, summarise(samples.posterior[["theta", "beta"]])),
        _MOST_DOUBLINGS if chosen.doubles else 0,
        _has_converged,
    )
    if result.interrupted or not result.complete:
        raise KeyboardInterrupt
    found = doubts(problem, result.samples.posterior, result.summary, chosen.remedy)
    return result.summary, [*found, *result.samples.warnings]


def _has_converged(result: Result) -> bool:
    theta = result.samples.posterior["theta"].to_numpy()
    return not convergence_doubts(result.summary, {"theta": theta}, remedy="")
