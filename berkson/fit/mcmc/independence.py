"""Run the independence sampler, with any realizations summed out."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from berkson.engine.mixture import average, dose_sets
from berkson.engine.posterior import Posterior
from berkson.engine.targets import cohort_likelihood
from berkson.fit.mcmc.driver import run_chains
from berkson.fit.mcmc.settings import Run
from berkson.fit.mcmc.trace import Samples, draws_group, thinned_draws
from berkson.fit.realizations import weight_remarks, weights_group
from berkson.models.problem import Problem
from berkson.numerics.array_math import chunks
from berkson.numerics.interrupts import KernelThreads
from berkson.samplers.independence.chain import Ensemble
from berkson.samplers.independence.laplace import realization_peaks

# A chain may stand still for this many steps, or for this share of its draws, without a warning.
_LONGEST_WAIT, _LONGEST_SHARE = 100, 0.05


def run_independence(problem: Problem, run: Run) -> Iterator[Samples]:
    """Run the chains as one ensemble. The cores share out the realizations instead."""
    with KernelThreads(run.cores) as threads:
        posterior = Posterior(problem, threads.map)
        peaks = realization_peaks(posterior, problem.reported)
        for draws in run_chains(
            partial(Ensemble, posterior, peaks, run.chains), run._replace(chains=1)
        ):
            (ensemble,) = draws.chains
            positions = draws.values[0].reshape(draws.values.shape[1], run.chains, -1)
            rates = {f"accept_{move}": rate for move, rate in ensemble.acceptance().items()}
            groups = {
                "posterior": _parameters(problem, posterior, positions.swapaxes(0, 1)),
                "acceptance": draws_group(rates, {}, leading=("chain",)),
            }
            samples = Samples(groups, _sticking(np.array(ensemble.accepted)))
            if problem.measured.has_realizations:
                samples = _with_weights(problem, samples, ensemble.weight / ensemble.weight.sum())
            yield samples


def _parameters(problem: Problem, posterior: Posterior, positions: np.ndarray) -> xr.Dataset:
    """Return the parameters at (chain, draw, coordinate) positions."""
    rows = np.concatenate(positions)
    width = len(problem.data) if problem.predictor.modifier_terms else 1  # that of theta's floor
    parts = [
        posterior.coordinates.parameters(rows[some])[0] for some in chunks(len(rows), width, 2**20)
    ]
    variables = {}
    for name in parts[0]:
        values = np.concatenate([part[name] for part in parts])
        variables[name] = values.reshape(*positions.shape[:2], *values.shape[1:])
    return draws_group(variables, problem.predictor.dimensions)


def _sticking(accepted: np.ndarray) -> list[str]:
    """Warn if a chain refused independent proposals for long: they are then too thin somewhere."""
    by_chain = np.concatenate(accepted[:, 1:]).T
    wait = max(np.diff(np.flatnonzero(np.r_[True, moves, True])).max() - 1 for moves in by_chain)
    if wait <= max(_LONGEST_WAIT, _LONGEST_SHARE * by_chain.shape[1]):
        return []
    return [
        f"A chain refused {wait:,} proposals in a row, so they cover part of the posterior poorly. "
        "Run again with a larger tune, or with sampler='nuts'."
    ]


def add_weights(problem: Problem, samples: Samples) -> Samples:
    """Add the realizations' posterior probabilities to another sampler's draws."""
    sizes = samples.posterior.sizes
    kept = samples.posterior.isel(draw=thinned_draws(problem, sizes["chain"], sizes["draw"]))
    draws = {str(name): np.concatenate(values.to_numpy()) for name, values in kept.items()}
    _, weight = average(cohort_likelihood(problem).each(draws, dose_sets(problem)))
    return _with_weights(problem, samples, weight.mean(axis=1))


def _with_weights(problem: Problem, samples: Samples, weight: np.ndarray) -> Samples:
    groups = samples.groups | {"realizations": weights_group(problem, weight)}
    warnings, notes = weight_remarks(problem, weight)
    return Samples(groups, [*samples.warnings, *warnings], [*samples.notes, *notes])
