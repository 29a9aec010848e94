"""Run the samplers for a linear response to an exposure with additive classical error."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from berkson.fit.mcmc.driver import run_chains
from berkson.fit.mcmc.settings import Run
from berkson.fit.mcmc.trace import Samples, draws_group, exposure_draws
from berkson.models.linear_model import linear_model, named_parameters, parameter_labels
from berkson.models.problem import Problem
from berkson.samplers.gustafson.chains import GibbsChain, HamiltonianChain
from berkson.samplers.gustafson.start import rough_posterior

_DIVERGENT_ENERGY = 1000
# A move that diverges is only rejected, and shorter steps reach where it could not. Many of them
# mean that the chains are slow to visit some part of the posterior.
_MOST_DIVERGENT_SHARE = 0.01


def _run(
    kind: type[GibbsChain | HamiltonianChain], problem: Problem, run: Run
) -> Iterator[Samples]:
    data = linear_model(problem)
    make_chain = partial(kind, data, *rough_posterior(data))
    for draws in run_chains(make_chain, run, exposure_draws(problem, run.chains)):
        parameters = named_parameters(data, draws.values[..., :-1])
        groups = {"posterior": draws_group(parameters, parameter_labels(problem))}
        yield Samples(groups | draws.exposure_groups(problem), _divergences(draws.values[..., -1]))


run_gibbs = partial(_run, GibbsChain)
run_hamiltonian = partial(_run, HamiltonianChain)


def _divergences(energy_errors: np.ndarray) -> list[str]:
    share = np.mean(energy_errors > _DIVERGENT_ENERGY)
    if share <= _MOST_DIVERGENT_SHARE:
        return []
    return [
        f"{share:.1%} of the sampler's moves diverged, so it may have missed part of the "
        "posterior. The usual cause is an error so large that the data say little about the slope. "
        "Check the error's SD, or give more informative priors."
    ]
