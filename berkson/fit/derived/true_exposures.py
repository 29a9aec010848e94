"""Everyone's true exposure in each posterior draw, wherever the sampler left it."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from berkson.data.errors import ModelError
from berkson.engine.mixture import realizations_of
from berkson.fit.derived.exposure_nodes import Draw, each_draw
from berkson.models.exposures.base import OwnErrors
from berkson.models.li import is_li_model
from berkson.models.problem import Problem
from berkson.numerics.array_math import log_sum_exp
from berkson.numerics.chunks import chunks

_FEWEST_DRAWS, _MOST_DRAWS, _MOST_EVALUATIONS = 400, 1000, 10**9
_NEGLIGIBLE = 1e-6  # the posterior probability of all the realizations that are left out


def thinned(posterior: xr.Dataset, most: int = _MOST_DRAWS) -> xr.Dataset:
    """Return at least `most` draws, evenly spaced, and fewer than twice as many."""
    stride = max(1, posterior.sizes["chain"] * posterior.sizes["draw"] // most)
    return posterior.isel(draw=slice(None, None, stride))


def row_log_likelihoods(problem: Problem, draw: Draw, exposure: np.ndarray) -> np.ndarray:
    """Return the terms of the log-likelihood at these exposures, which may have a leading axis."""
    eta = problem.predictor(draw, exposure)
    return problem.outcome.log_likelihood(eta, *problem.outcome.own_values(draw))


def realization_log_weights(problem: Problem, draw: Draw, values: np.ndarray) -> np.ndarray:
    """Return the log probability of each of these realizations, given the draw and the outcomes."""
    parts = (row_log_likelihoods(problem, draw, values[some]) for some in chunks(*values.shape))
    totals = np.concatenate([part.sum(axis=-1) for part in parts])
    return totals - log_sum_exp(totals, 0)


def _drawn_realizations(
    problem: Problem, trace: xr.DataTree, rng: np.random.Generator, every_draw: bool
) -> tuple[xr.Dataset, Iterator[np.ndarray]]:
    """Give a large study fewer draws, as each costs a pass over every realization that counts."""
    values, posterior = realizations_of(problem).values, trace["posterior"].to_dataset()
    counts = trace["realizations"]["weight"].to_numpy() > _NEGLIGIBLE / len(values)
    values = values if counts.all() else values[counts]
    if not every_draw:
        affordable = np.clip(_MOST_EVALUATIONS // values.size, _FEWEST_DRAWS, _MOST_DRAWS)
        posterior = thinned(posterior, int(affordable))
    weights = (np.exp(realization_log_weights(problem, d, values)) for d in each_draw(posterior))
    return posterior, (values[rng.choice(len(values), p=weight)] for weight in weights)


def true_exposures(
    problem: Problem, trace: xr.DataTree, seed: int, *, every_draw: bool = False
) -> tuple[xr.Dataset, Iterator[np.ndarray]]:
    """Return some of the posterior's draws, and a draw of the true exposures for each."""
    posterior, measured = trace["posterior"].to_dataset(), problem.measured
    rng = np.random.default_rng(seed)  # the chains use its spawned streams, never this one
    if "true_exposure" in trace.children:
        stored = trace["true_exposure"]["true_exposure"].transpose("chain", "draw", "person")
        if every_draw and stored.sizes["draw"] < posterior.sizes["draw"]:
            raise ModelError(
                f"This sampler kept the true exposures of {stored[..., 0].size:,} of its draws, "
                "and the others cannot be recovered. Those kept are in trace['true_exposure']."
            )
        kept = posterior.sel(draw=stored["draw"].to_numpy())
        return kept, iter(stored.to_numpy().reshape(-1, stored.sizes["person"]))
    if measured.exact:
        return posterior, (measured.reported for _ in each_draw(posterior))
    if measured.has_realizations:
        return _drawn_realizations(problem, trace, rng, every_draw)
    if not is_li_model(problem):
        raise ModelError(
            "This fit holds no draws of the true exposures, which a study's checkpoint leaves out. "
            "Repeat it with bk.sample(model, **fit.settings)."
        )
    from berkson.fit.derived.people import papers_doses

    kept = posterior if every_draw else thinned(posterior)
    return kept, papers_doses(problem, kept, rng)


def require_one_exposure(problem: Problem, subject: str, remedy: str) -> None:
    """Raise a ModelError if covariates besides the exposure are measured with error."""
    if problem.further:
        raise ModelError(f"{subject} is for one error-prone variable, not several. {remedy}")


def own_errors(problem: Problem, draw: Draw) -> OwnErrors | None:
    """Return the distribution of each true exposure given all but the outcomes, if it is known."""
    if problem.measured.exact:
        return OwnErrors(problem.reported, np.zeros(problem.reported.size), log=False)
    return problem.measured.own_errors(draw)
