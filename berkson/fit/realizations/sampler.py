"""Bayesian model averaging, with the realization summed out, as stages for `sample`."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import xarray as xr

from berkson.data.errors import ModelError
from berkson.fit.mcmc.chains import Run
from berkson.fit.mcmc.stage import LIBRARY_ATTRS, Stage, thinned_draws
from berkson.fit.progress import progress_bar
from berkson.fit.realizations.laplace import realization_peaks
from berkson.fit.realizations.likelihood import average, cohort_likelihood, dose_sets
from berkson.fit.realizations.metropolis import CYCLE, Chains
from berkson.fit.realizations.posterior import Posterior
from berkson.fit.realizations.proposal import adapt
from berkson.fit.realizations.weights import weight_remarks, weights_group
from berkson.models.exposures.realizations import chunks
from berkson.models.model import Model

# A chain may stand still for this many steps, or for this share of its draws, without a warning.
_LONGEST_WAIT, _LONGEST_SHARE = 100, 0.05


def run_metropolis(model: Model, run: Run) -> Iterator[Stage]:
    """Yield the draws requested and then, each time more are wanted, twice as many."""
    with ThreadPoolExecutor(run.cores) as threads:
        posterior = Posterior(model, threads.map)
        chains = _warm_up(model, posterior, run)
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
            yield _stage(model, posterior, cycles, wanted)
            wanted *= 2


def _warm_up(model: Model, posterior: Posterior, run: Run) -> Chains:
    rng, evaluations = np.random.default_rng(run.seed), run.tune * run.chains
    with progress_bar("Warming up", evaluations, run.progressbar) as report:
        peaks = realization_peaks(posterior, model._reported_dose)
        if not any(np.isfinite(peak.log_density) for peak in peaks):
            raise ModelError(
                "The posterior density is 0 where the sampler starts. Check that the priors suit "
                "the units of the data, or use sampler='nuts'."
            )
        proposal, pilot, log_weight = adapt(posterior, peaks, evaluations, rng, report)
    # Resampling without replacement starts the chains apart, and close to the posterior.
    order = np.argsort(-log_weight - rng.gumbel(size=log_weight.size))
    return Chains(posterior, proposal, pilot.positions[order[: run.chains]], rng)


def _stage(model: Model, posterior: Posterior, cycles: list, wanted: int) -> Stage:
    positions, weights, accepted = (np.array(part) for part in zip(*cycles, strict=True))
    chains, size = positions.shape[2:]
    positions = positions.reshape(-1, chains, size)[:wanted].swapaxes(0, 1).reshape(-1, size)
    width = len(model._data) if model._predictor.modifier_terms else 1  # that of theta's floor
    parts = [
        posterior.coordinates.parameters(positions[some])[0]
        for some in chunks(len(positions), width, 2**20)
    ]
    coords: dict = {"chain": np.arange(chains), "draw": np.arange(len(positions) // chains)}
    variables = {}
    for name in parts[0]:
        dimensions = model._predictor.dimensions.get(name, {})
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
    if not model._measured.has_realizations:
        return stage
    return _with_weights(model, stage, weights.sum(axis=0) / weights.sum())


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


def add_weights(model: Model, stage: Stage) -> Stage:
    """Add the realizations' posterior probabilities to another sampler's draws."""
    sizes = stage.posterior.sizes
    kept = stage.posterior.isel(draw=thinned_draws(model, sizes["chain"], sizes["draw"]))
    draws = {str(name): np.concatenate(values.to_numpy()) for name, values in kept.items()}
    _, weight = average(cohort_likelihood(model).each(draws, dose_sets(model)))
    return _with_weights(model, stage, weight.mean(axis=1))


def _with_weights(model: Model, stage: Stage, weight: np.ndarray) -> Stage:
    stage.trace["realizations"] = weights_group(model, weight)
    warnings, notes = weight_remarks(model, weight)
    return stage._replace(warnings=[*stage.warnings, *warnings], notes=[*stage.notes, *notes])
