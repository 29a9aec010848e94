"""Everyone's true exposure given all the data: its draws, and its mean and SD."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from berkson.data.errors import ModelError
from berkson.engine.accelerators import fastest
from berkson.engine.mixture import CohortLikelihood, one_draw, realizations_of
from berkson.engine.own_errors import Draw, OwnErrorQuadrature, with_scatter
from berkson.fit.derived.draws import (
    ENOUGH_DRAWS,
    by_draw_and_person,
    each_draw,
    parameter_draws,
    thinned,
)
from berkson.fit.mcmc.trace import thinned_draws, true_exposure_group
from berkson.models.problem import Problem
from berkson.numerics.array_math import log_sum_exp
from berkson.numerics.interrupts import interruptible

_FEWEST_DRAWS, _MOST_EVALUATIONS = 400, 10**9
_NEGLIGIBLE = 1e-6  # the posterior probability of all the realizations that are left out


def quadrature(problem: Problem) -> OwnErrorQuadrature:
    """Return the fastest way to integrate or draw this model's own errors."""
    return fastest(OwnErrorQuadrature, problem)(problem)


def require_one_exposure(problem: Problem, subject: str, remedy: str) -> None:
    """Raise a ModelError if covariates besides the exposure are measured with error."""
    if problem.further:
        raise ModelError(f"{subject} is for one error-prone variable, not several. {remedy}")


def true_exposures(
    problem: Problem, trace: xr.DataTree, seed: int, *, every_draw: bool = False
) -> tuple[xr.Dataset, Iterator[np.ndarray]]:
    """Return some of the posterior's draws, and a draw of the true exposures for each."""
    draws = parameter_draws(trace)
    rng = np.random.default_rng(seed)  # the chains use its spawned streams, never this one
    if "true_exposure" in trace.children:
        stored = trace["true_exposure"]["true_exposure"].transpose("chain", "draw", "person")
        if not every_draw or stored.sizes["draw"] == draws.sizes["draw"]:
            kept = draws.sel(draw=stored["draw"].to_numpy())
            return kept, iter(stored.to_numpy().reshape(-1, stored.sizes["person"]))
    if problem.measured.exact:
        return draws, (problem.reported for _ in each_draw(draws))
    if problem.measured.has_realizations:
        return _drawn_realizations(problem, trace, rng, every_draw)
    _require_independent_rows(problem, trace)
    kept = draws if every_draw else thinned(draws)
    sample = quadrature(problem).sample
    return kept, (sample(draw, rng) for draw in each_draw(kept))


def _require_independent_rows(problem: Problem, trace: xr.DataTree) -> None:
    if problem.outcome.groups is None and not problem.further:
        return
    if "true_exposure" in trace.children:
        count = trace["true_exposure"]["true_exposure"].isel(person=0).size
        raise ModelError(
            f"This sampler kept the true exposures of {count:,} of its draws, and the others "
            "cannot be recovered. Those kept are in trace['true_exposure']."
        )
    raise ModelError(
        "This fit holds no draws of the true exposures, which a study's checkpoint leaves out. "
        "Repeat it with bk.sample(model, **fit.settings)."
    )


def realization_log_weights(problem: Problem, draw: Draw, values: np.ndarray) -> np.ndarray:
    """Return the log probability of each of these realizations, given the draw and the outcomes."""
    likelihood = fastest(CohortLikelihood, problem)(problem)
    totals = likelihood.each(one_draw(dict(draw)), values)[:, 0]
    return totals - log_sum_exp(totals, 0)


def _drawn_realizations(
    problem: Problem, trace: xr.DataTree, rng: np.random.Generator, every_draw: bool
) -> tuple[xr.Dataset, Iterator[np.ndarray]]:
    """Give a large study fewer draws, as each costs a pass over every realization that counts."""
    values = realizations_of(problem).values
    counts = trace["realizations"]["weight"].to_numpy() > _NEGLIGIBLE / len(values)
    values = values if counts.all() else values[counts]
    draws = parameter_draws(trace)
    if not every_draw:
        affordable = np.clip(_MOST_EVALUATIONS // values.size, _FEWEST_DRAWS, ENOUGH_DRAWS)
        draws = thinned(draws, int(affordable))

    def drawn(draw: Draw) -> np.ndarray:
        weight = np.exp(realization_log_weights(problem, draw, values))
        return with_scatter(problem, draw, values[rng.choice(len(values), p=weight)], rng)

    return draws, map(drawn, each_draw(draws))


def true_dose_draws(problem: Problem, trace: xr.DataTree, seed: int) -> xr.DataArray:
    """Return one draw of everyone's true exposure for each draw of the parameters."""
    draws, rows = true_exposures(problem, trace, seed, every_draw=True)
    return by_draw_and_person(rows, problem, draws)


def draw_true_exposures(
    problem: Problem, draws: xr.Dataset, rng: np.random.Generator
) -> xr.Dataset:
    """Return a trace's thinned group of true exposures, for a sampler that summed them out."""
    chains = draws.sizes["chain"]
    kept = thinned_draws(problem, chains, draws.sizes["draw"])
    sample = quadrature(problem).sample
    values = [sample(draw, rng) for draw in each_draw(draws.isel(draw=kept))]
    return true_exposure_group(problem, np.reshape(values, (chains, kept.size, -1)), kept)


@interruptible
def true_dose_moments(problem: Problem, trace: xr.DataTree, seed: int) -> pd.DataFrame:
    """Return each row's posterior mean and SD of true exposure."""
    total = 0.0
    mean, squares = np.zeros((2, len(problem.data)))
    for weight, (centre, variance) in _components(problem, trace, seed):
        if weight:  # Welford's updates
            total += weight
            change = centre - mean
            mean += weight / total * change
            squares += weight * (variance + change * (centre - mean))
    sd = np.sqrt(squares / total)
    # An exact dose has been through its logarithm, and should come back as it was given.
    exact = np.isclose([mean - sd, mean + sd], problem.reported, 1e-12, 1e-300).all(axis=0)
    mean[exact] = problem.reported[exact]
    sd[exact] = 0.0
    return pd.DataFrame({"mean": mean, "sd": sd}, problem.data.index)


def _components(
    problem: Problem, trace: xr.DataTree, seed: int
) -> Iterable[tuple[float, tuple[np.ndarray, np.ndarray | float]]]:
    """Return the posterior of the true exposures as a mixture: weight, (mean, variance)."""
    if problem.measured.exact:
        return [(1.0, (problem.reported, 0.0))]
    if problem.measured.averaged:
        return ((1.0, (drawn, 0.0)) for drawn in true_exposures(problem, trace, seed)[1])
    if problem.measured.has_realizations:
        weights = trace["realizations"]["weight"].to_numpy()
        pairs = zip(weights, realizations_of(problem).values, strict=True)
        return ((weight, (doses, 0.0)) for weight, doses in pairs)
    rule = quadrature(problem)
    if "true_exposure" in trace.children and not rule.quick:
        return ((1.0, (drawn, 0.0)) for drawn in true_exposures(problem, trace, seed)[1])
    _require_independent_rows(problem, trace)
    draws = parameter_draws(trace)
    return ((1.0, rule.moments(d)) for d in each_draw(draws if rule.quick else thinned(draws)))
