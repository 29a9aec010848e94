"""Bayesian model averaging, with the realization summed out, as stages for `sample`."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import xarray as xr

from berkson.data.errors import ModelError
from berkson.engine.mixture import average, dose_sets
from berkson.engine.posterior import Posterior
from berkson.engine.targets import cohort_likelihood
from berkson.fit.mcmc.chains import Run
from berkson.fit.mcmc.stage import LIBRARY_ATTRS, Stage, thinned_draws
from berkson.fit.progress import progress_bar
from berkson.fit.realizations.weights import weight_remarks, weights_group
from berkson.models.problem import Problem
from berkson.numerics.chunks import chunks
from berkson.samplers.independence.chain import CYCLE, Chains
from berkson.samplers.independence.laplace import realization_peaks
from berkson.samplers.independence.proposal import adapt

# A chain may stand still for this many steps, or for this share of its draws, without a warning.
_LONGEST_WAIT, _LONGEST_SHARE = 100, 0.05


def run_metropolis(problem: Problem, run: Run) -> Iterator[Stage]:
    """Yield the draws requested and then, each time more are wanted, twice as many."""
    with ThreadPoolExecutor(run.cores) as threads:
        posterior = Posterior(problem, threads.map)
        chains = _warm_up(problem, posterior, run)
        cycles: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        wanted = run.draws
        while True:
            try:
                with progress_bar("Sampling", wanted, run.progressbar) as report:
                    while (left := wanted - CYCLE * len(cycles)) > 0:
                        positions, weights, accepted = chains.cycle()
                        cycles.append((positions, weights[:left].sum(axis=(0, 1)), accepted))
                        report(CYCLE * len(cycles))
            except KeyboardInterrupt:
                if not cycles:
                    raise
            yield _stage(problem, posterior, cycles, wanted)
            wanted *= 2


def _warm_up(problem: Problem, posterior: Posterior, run: Run) -> Chains:
    rng, evaluations = np.random.default_rng(run.seed), run.tune * run.chains
    with progress_bar("Warming up", evaluations, run.progressbar) as report:
        peaks = realization_peaks(posterior, problem.reported)
        if not any(np.isfinite(peak.log_density) for peak in peaks):
            raise ModelError(
                "The posterior density is 0 where the sampler starts. Check that the priors suit "
                "the units of the data, or use sampler='nuts'."
            )
        proposal, pilot, log_weight = adapt(posterior, peaks, evaluations, rng, report)
    # Resampling without replacement starts the chains apart, and close to the posterior.
    order = np.argsort(-log_weight - rng.gumbel(size=log_weight.size))
    return Chains(posterior, proposal, pilot.positions[order[: run.chains]], rng)


def _stage(problem: Problem, posterior: Posterior, cycles: list, wanted: int) -> Stage:
    positions, weights, accepted = (np.array(part) for part in zip(*cycles, strict=True))
    chains, size = positions.shape[2:]
    positions = positions.reshape(-1, chains, size)[:wanted].swapaxes(0, 1).reshape(-1, size)
    width = len(problem.data) if problem.predictor.modifier_terms else 1  # that of theta's floor
    parts = [
        posterior.coordinates.parameters(positions[some])[0]
        for some in chunks(len(positions), width, 2**20)
    ]
    coords: dict = {"chain": np.arange(chains), "draw": np.arange(len(positions) // chains)}
    variables = {}
    for name in parts[0]:
        dimensions = problem.predictor.dimensions.get(name, {})
        coords |= {dimension: list(labels) for dimension, labels in dimensions.items()}
        values = np.concatenate([part[name] for part in parts])
        shaped = values.reshape(chains, -1, *values.shape[1:])
        variables[name] = (("chain", "draw", *dimensions), shaped)
    rates = {
        "accept_random_walk": ("chain", accepted[:, 0].mean(axis=0)),
        "accept_independent": ("chain", accepted[:, 1:].mean(axis=(0, 1))),
    }
    groups = {
        "posterior": xr.Dataset(variables, coords, LIBRARY_ATTRS),
        "acceptance": xr.Dataset(rates, {"chain": coords["chain"]}, LIBRARY_ATTRS),
    }
    stage = Stage(xr.DataTree.from_dict(groups), chains * wanted, _sticking(accepted))
    if not problem.measured.has_realizations:
        return stage
    return _with_weights(problem, stage, weights.sum(axis=0) / weights.sum())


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


def add_weights(problem: Problem, stage: Stage) -> Stage:
    """Add the realizations' posterior probabilities to another sampler's draws."""
    sizes = stage.posterior.sizes
    kept = stage.posterior.isel(draw=thinned_draws(problem, sizes["chain"], sizes["draw"]))
    draws = {str(name): np.concatenate(values.to_numpy()) for name, values in kept.items()}
    _, weight = average(cohort_likelihood(problem).each(draws, dose_sets(problem)))
    return _with_weights(problem, stage, weight.mean(axis=1))


def _with_weights(problem: Problem, stage: Stage, weight: np.ndarray) -> Stage:
    stage.trace["realizations"] = weights_group(problem, weight)
    warnings, notes = weight_remarks(problem, weight)
    return stage._replace(warnings=[*stage.warnings, *warnings], notes=[*stage.notes, *notes])
