"""Summarise a posterior with ArviZ's diagnostics, and put any doubt into plain words."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats
from scipy.special import ndtri

from berkson.models.dimensions import summary_names
from berkson.models.exposures.normal.measured import NormalErrors
from berkson.models.priors.distributions import Jeffreys, Prior
from berkson.models.problem import Problem

# Vehtari et al. (2021), Bayesian Analysis 16:667.
_LARGEST_R_HAT, _SMALLEST_ESS = 1.01, 400
_TARGET_THETA_ESS = 4000
_FEWEST_DRAWS_TO_DIAGNOSE = 4
_SMALLEST_BLOCK_ACCEPTANCE = 0.02
_CUT_OFF_INFLUENCE = 0.05


def summarise(posterior: xr.Dataset) -> pd.DataFrame:
    """Return one row for each scalar parameter."""
    names, rows = [], []
    for name, variable in posterior.data_vars.items():
        labels = [variable[dimension].to_numpy() for dimension in variable.dims[2:]]
        names += summary_names(str(name), labels)
        for draws in np.moveaxis(variable.to_numpy().reshape(*variable.shape[:2], -1), 2, 0):
            rows.append(_summary_row(np.ascontiguousarray(draws)))
    columns = ["estimate", "sd", "median", "lower", "upper", "ess", "r_hat"]
    return pd.DataFrame(rows, names, columns)


def _summary_row(draws: np.ndarray) -> list[float]:
    chains, length = draws.shape
    ess = r_hat = np.nan
    if length >= _FEWEST_DRAWS_TO_DIAGNOSE:
        # ArviZ's bulk ESS and rank R-hat, but for the ranking, which is most of their cost.
        halves = np.vstack([draws[:, : length // 2], draws[:, -(length // 2) :]])
        bulk, folded = _bulk_and_folded_scores(halves)
        with np.errstate(all="ignore"):
            # ArviZ counts every draw of a parameter that never moved as effective.
            ess = float(array_stats.ess(bulk, method="identity")) if np.ptp(draws) else 1.0
            if chains > 1:
                r_hat = max(float(array_stats.rhat(z, method="identity")) for z in (bulk, folded))
    sd = draws.std(ddof=1) if draws.size > 1 else np.nan
    return [draws.mean(), sd, *np.quantile(draws, [0.5, 0.025, 0.975]), ess, r_hat]


@lru_cache(1)
def _score_by_twice_rank(size: int) -> np.ndarray:
    return ndtri((np.arange(2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))


def _bulk_and_folded_scores(draws: np.ndarray) -> np.ndarray:
    """Return normal scores of an even number of draws, and of their distances from the median."""
    order, middle = np.argsort(draws, axis=None), draws.size // 2
    ordered = draws.ravel()[order]
    scores = np.empty((2, draws.size))
    scores[0][order] = _normal_scores(ordered)
    # Outwards from the median the distances are two rising runs, which a stable sort just merges.
    outwards = np.concatenate([order[:middle][::-1], order[middle:]])
    distance = np.abs(draws.ravel()[outwards] - (ordered[middle - 1] + ordered[middle]) / 2)
    merged = np.argsort(distance, kind="stable")
    scores[1][outwards[merged]] = _normal_scores(distance[merged])
    return scores.reshape(2, *draws.shape)


def _normal_scores(ordered: np.ndarray) -> np.ndarray:
    """Replace sorted draws by the normal quantiles of their ranks, which ties share."""
    edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    starts, ends = edges[:-1], edges[1:]
    return np.repeat(_score_by_twice_rank(ordered.size)[starts + ends + 1], ends - starts)


def doubts(
    problem: Problem, posterior: xr.Dataset, summary: pd.DataFrame, remedy: str
) -> list[str]:
    """Return a sentence or two for each reason not to trust the fit, whatever the sampler."""
    effect, rows = problem.predictor.response.effect, problem.predictor.effect_rows
    draws = np.moveaxis(np.atleast_3d(posterior[effect].to_numpy()), 2, 0)
    effects = dict(zip(rows, draws, strict=True))
    found = [
        *convergence_doubts(summary, effects, remedy),
        *_swamped(problem),
        *(_cut_off(name, values, problem.priors[effect]) for name, values in effects.items()),
    ]
    return [text for text in found if text]


def is_precise(summary: pd.DataFrame, effects: list[str]) -> bool:
    """Whether the default sampler may stop: Monte Carlo error is then under 2% of theta's SD."""
    ess = summary["ess"]
    too_few = ess[effects].min() < _TARGET_THETA_ESS or ess.min() < _SMALLEST_ESS
    return not (too_few or summary["r_hat"].max() > _LARGEST_R_HAT)


def _worst(values: pd.Series, style: str) -> str:
    shown = ", ".join(f"{name} ({value:{style}})" for name, value in values.head(3).items())
    return shown + (f" and {len(values) - 3} more" if len(values) > 3 else "")


def convergence_doubts(
    summary: pd.DataFrame, effects: Mapping[str, np.ndarray], remedy: str
) -> list[str]:
    """Judge every row's R-hat and ESS, and the tails of the (chain, draw) arrays in `effects`."""
    chains, length = next(iter(effects.values())).shape
    if length < _FEWEST_DRAWS_TO_DIAGNOSE:
        return [f"There are too few draws to judge convergence. {remedy}"]
    found = []
    if chains == 1:
        found.append("With one chain R-hat cannot check convergence. Run again with 4 chains.")
    r_hat = summary["r_hat"][summary["r_hat"] > _LARGEST_R_HAT].sort_values(ascending=False)
    if len(r_hat):
        found.append(
            f"The chains disagree: R-hat is above {_LARGEST_R_HAT} for {_worst(r_hat, '.3f')}. "
            f"Do not report these estimates yet. {remedy}"
        )
    ess = summary["ess"].copy()
    for name, draws in effects.items():
        tails = array_stats.ess(draws, method="tail", prob=(0.025, 0.975))
        ess[f"the 95% limits of {name}"] = float(tails)
    ess = ess[ess < _SMALLEST_ESS].sort_values()
    if len(ess):
        found.append(
            f"The effective sample size is below {_SMALLEST_ESS} for {_worst(ess, '.0f')}, "
            f"so another seed could give noticeably different numbers. {remedy}"
        )
    return found


def _swamped(problem: Problem) -> list[str]:
    """Chains can converge well on a true spread that only its prior keeps above 0."""
    return [
        f"The stated error of {exposure._name!r} is as large as the whole spread of its "
        "measurements given the covariates. They then say almost nothing of the true values, and "
        "the result rests on the priors. Check that the error is an SD, in the right unit."
        for exposure, measured, _ in problem.exposures
        if isinstance(measured, NormalErrors)
        and measured.classical
        and measured.classical.is_swamped()
    ]


def stuck_block_doubts(acceptance: xr.Dataset) -> list[str]:
    """Name the strata whose doses the sampler of Li et al. could not move."""
    if "accept_block" not in acceptance:
        return []
    rates = acceptance["accept_block"].mean("chain").to_pandas()
    rates = rates[rates < _SMALLEST_BLOCK_ACCEPTANCE].sort_values()
    if not len(rates):
        return []
    return [
        "Block proposals of true dose were almost never accepted in strata "
        f"{_worst(rates, '.2%')}. Their doses have barely moved, so theta can be badly wrong even "
        "if R-hat looks good. Use sampler='auto' or sampler='nuts'."
    ]


def _cut_off(name: str, theta: np.ndarray, prior: Prior) -> str | None:
    """Halving the cut-off keeps exactly the draws below it, so no second fit is needed."""
    if not isinstance(prior, Jeffreys) or prior.upper is None:
        return None
    kept = theta[theta < prior.upper / 2]
    now, halved = (
        np.array([draws.mean(), *np.quantile(draws, [0.975, 0.5])])
        for draws in (theta, kept if kept.size else np.array(prior.upper / 2))
    )
    if not np.any((now - halved > _CUT_OFF_INFLUENCE * np.abs(now))[:2]):
        return None
    mean, upper, median = (f"from {a:.3g} to {b:.3g}" for a, b in zip(now, halved, strict=True))
    return (
        f"The posterior of {name} depends on the Jeffreys prior's cut-off, {prior.upper:.4g}: "
        f"halving the cut-off would move the mean {mean}, the upper limit {upper}, and the median "
        f"{median}. The data say little about large effects. Report the median and the cut-off, "
        "and compare with an informative prior."
    )
