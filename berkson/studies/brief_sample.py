"""The default sampler, run only as long as one replicate of many needs."""

from itertools import islice

import pandas as pd

from berkson.fit.mcmc.chains import Run
from berkson.fit.mcmc.diagnostics import convergence_doubts, doubts, summarise
from berkson.fit.mcmc.samplers import choose_sampler
from berkson.models.model import Model, problem_of

_CHAINS, _TUNE, _DRAWS, _MOST_STAGES = 4, 250, 750, 6


def brief_sample(model: Model, seed: int) -> tuple[pd.DataFrame, list[str]]:
    """Return the summary of theta and the coefficients, and any doubts about them.

    The run doubles until they pass the checks that `sample` applies to every parameter.
    """
    problem = problem_of(model)
    run = Run(draws=_DRAWS, tune=_TUNE, chains=_CHAINS, cores=1, seed=seed, progressbar=False)
    for output in islice(choose_sampler(problem, "auto").run(problem, run), _MOST_STAGES):
        if not output.complete:
            raise KeyboardInterrupt
        posterior = output.posterior
        summary = summarise(posterior[["theta", "beta"]])
        if not convergence_doubts(summary, {"theta": posterior["theta"].to_numpy()}, remedy=""):
            break
    return summary, doubts(problem, output.trace, summary, "auto")
