"""Everyone's true exposure in each posterior draw, wherever the sampler left it."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from berkson.data.errors import ModelError
from berkson.fit.exposure_nodes import Draw, each_draw
from berkson.fit.realizations.likelihood import realizations_of
from berkson.models.array_math import log_sum_exp
from berkson.models.exposures.base import OwnErrors
from berkson.models.exposures.realizations import chunks
from berkson.models.model import Model

_FEWEST_DRAWS, _MOST_DRAWS, _MOST_EVALUATIONS = 400, 1000, 10**9
_NEGLIGIBLE = 1e-6  # the posterior probability of all the realizations that are left out


def thinned(posterior: xr.Dataset, most: int = _MOST_DRAWS) -> xr.Dataset:
    """Return at least `most` draws, evenly spaced, and fewer than twice as many."""
    stride = max(1, posterior.sizes["chain"] * posterior.sizes["draw"] // most)
    return posterior.isel(draw=slice(None, None, stride))


def row_log_likelihoods(model: Model, draw: Draw, exposure: np.ndarray) -> np.ndarray:
    """Return the terms of the log-likelihood at these exposures, which may have a leading axis."""
    eta = model._predictor(draw, exposure)
    return model._outcome.log_likelihood(eta, draw.get("residual_sd"))


def realization_log_weights(model: Model, draw: Draw, values: np.ndarray) -> np.ndarray:
    """Return the log probability of each of these realizations, given the draw and the outcomes."""
    parts = (row_log_likelihoods(model, draw, values[some]) for some in chunks(*values.shape))
    totals = np.concatenate([part.sum(axis=-1) for part in parts])
    return totals - log_sum_exp(totals, 0)


def _drawn_realizations(
    model: Model, trace: xr.DataTree, rng: np.random.Generator, every_draw: bool
) -> tuple[xr.Dataset, Iterator[np.ndarray]]:
    """Give a large study fewer draws, as each costs a pass over every realization that counts."""
    values, posterior = realizations_of(model).values, trace["posterior"].to_dataset()
    counts = trace["realizations"]["weight"].to_numpy() > _NEGLIGIBLE / len(values)
    values = values if counts.all() else values[counts]
    if not every_draw:
        affordable = np.clip(_MOST_EVALUATIONS // values.size, _FEWEST_DRAWS, _MOST_DRAWS)
        posterior = thinned(posterior, int(affordable))
    weights = (np.exp(realization_log_weights(model, d, values)) for d in each_draw(posterior))
    return posterior, (values[rng.choice(len(values), p=weight)] for weight in weights)


def true_exposures(
    model: Model, trace: xr.DataTree, seed: int, *, every_draw: bool = False
) -> tuple[xr.Dataset, Iterator[np.ndarray]]:
    """Return some of the posterior's draws, and a draw of the true exposures for each."""
    posterior, measured = trace["posterior"].to_dataset(), model._measured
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
        return _drawn_realizations(model, trace, rng, every_draw)
    if not model._is_papers:
        raise ModelError(
            "This fit holds no draws of the true exposures, which a study's checkpoint leaves out. "
            "Repeat it with bk.sample(model, **fit.settings)."
        )
    from berkson.fit.people import papers_doses

    kept = posterior if every_draw else thinned(posterior)
    return kept, papers_doses(model, kept, rng)


def require_one_exposure(model: Model, subject: str, remedy: str) -> None:
    """Raise a ModelError if covariates besides the exposure are measured with error."""
    if model._further:
        raise ModelError(f"{subject} is for one error-prone variable, not several. {remedy}")


def own_errors(model: Model, draw: Draw) -> OwnErrors | None:
    """Return the distribution of each true exposure given all but the outcomes, if it is known."""
    if model._measured.exact:
        return OwnErrors(model._reported_dose, np.zeros(model._reported_dose.size), log=False)
    return model._measured.own_errors(draw)
