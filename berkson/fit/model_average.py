"""Frequentist model averaging: Kwon et al. (2023), doi:10.1371/journal.pone.0290498."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import brentq
from scipy.special import ndtr, softmax

from berkson.data.errors import ModelError
from berkson.engine.mixture import MixtureLikelihood, dose_sets
from berkson.engine.regression import outcome_space
from berkson.engine.targets import cohort_likelihood, separate_fits
from berkson.fit.availability import available_problem
from berkson.fit.inference.doubts import infinities, runaway_words
from berkson.fit.inference.peak import highest_peak
from berkson.fit.inference.wald import covariance_group
from berkson.fit.progress import progress_bar
from berkson.fit.realizations import weight_remarks, weights_group
from berkson.fit.result import Fit, finish
from berkson.models.display import Remarks
from berkson.models.model import Model
from berkson.models.options import one_of
from berkson.models.problem import Problem
from berkson.numerics.curvature import Curvature
from berkson.numerics.maximiser import maximise
from berkson.numerics.space import Space

_NEGLIGIBLE_WEIGHT = 0.001
_INSTEAD = "Use bk.maximum_likelihood or bk.sample."


def model_average(model: Model, *, weights: str = "aic", progressbar: bool = True) -> Fit:
    """Fit each dose realization by maximum likelihood, and average the fits.

    The result is the mixture of the fits' normal approximations. Its mean, SD and quantiles are
    computed exactly, so there is no seed. Priors are not used.

    Parameters
    ----------
    model : Model
        Its exposure must be a `DoseRealizations`.
    weights : {"aic", "equal"}, default "aic"
        "aic" weights each fit by ``exp(-AIC / 2)``, which is its maximised likelihood up to a
        constant. "equal" is biased toward no effect by any unshared error.
    progressbar : bool, default True

    Returns
    -------
    Fit
        ``trace["realizations"]`` has each realization's ``weight``, ``log_likelihood``,
        ``estimate`` and ``sd``. A fit that gives no standard error for the effect has weight 0.

    Raises
    ------
    ModelError
        If the exposure has no realizations, or none of them gives a standard error.
    """
    problem = available_problem(model, "model_average")
    one_of("weights", weights, ("aic", "equal"))
    space, remarks = outcome_space(problem), Remarks()
    points, covariances, values, usable, separated = _fit_each(problem, space, progressbar)
    if not usable.any():
        raise ModelError(
            "No realization gives a standard error for the effect: each estimate is at a limit or "
            f"not determined by the data, as when a modifier runs away, so there is nothing to "
            f"average. {_INSTEAD}"
        )
    log_weight = values if weights == "aic" else np.zeros(values.size)
    weight = softmax(np.where(usable, log_weight, -np.inf))
    sds = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    summary, covariance = _mixture(space.names, points, covariances, weight)
    if (signs := np.sign(weight @ separated)).any():
        summary.loc[signs != 0, ["estimate", "median"]] = np.inf * signs[signs != 0, None]

    remarks.notes.append(
        "The estimates and intervals are those of a mixture of normal approximations, one for each "
        f"realization, with {'AIC' if weights == 'aic' else 'equal'} weights."
    )
    if not usable.all():
        lost = softmax(log_weight)[~usable].sum()
        (remarks.warnings if lost > _NEGLIGIBLE_WEIGHT else remarks.notes).append(
            f"{np.sum(~usable):,} of {usable.size:,} realizations are left out, as their estimate "
            "of the effect is at a limit or not determined. They would have had "
            f"{lost:.1%} of the weight. bk.maximum_likelihood and bk.sample use them all."
        )
    _explain_summary(space, summary, remarks)
    if space.gain and space.gain.shapes.size:
        unknown = _open_runaways(problem, space, int(values.argmax()), summary, remarks)
        covariance[unknown] = covariance[:, unknown] = 0.0
        covariance[unknown, unknown] = np.inf
    warnings, notes = weight_remarks(problem, weight)
    by_row, rows = ("realization", "row"), {"row": space.names}
    each = weights_group(
        problem,
        weight,
        log_likelihood=("realization", values),
        estimate=(by_row, points),
        sd=(by_row, sds),
    )
    wald = covariance_group(space.names, covariance)
    return finish(
        problem,
        method="model_average",
        title="frequentist model averaging",
        summary=summary,
        trace=xr.DataTree.from_dict({"realizations": each.assign_coords(rows), "wald": wald}),
        settings={"weights": weights},
        warnings=[*remarks.warnings, *warnings],
        notes=[*remarks.notes, *notes],
    )


def _fit_each(problem: Problem, space: Space, progressbar: bool) -> list[np.ndarray]:
    """Return each one's estimate, covariance, log-likelihood, usability and separated signs."""
    effects, rows = len(space.blocks[0].rows), []
    with progress_bar("Realizations", len(dose_sets(problem)), progressbar) as report:
        for target, best in separate_fits(problem, space, cohort_likelihood(problem)):
            curvature, estimate = Curvature(target, best), space.natural(best.point)
            usable = best.converged and np.isfinite(curvature.sd[:effects]).all()
            rows.append((estimate, curvature.covariance(), best.value, usable, curvature.separated))
            report(len(rows))
    return [np.array(part) for part in zip(*rows, strict=True)]


def _open_runaways(
    problem: Problem, space: Space, best: int, summary: pd.DataFrame, remarks: Remarks
) -> np.ndarray:
    """Open the intervals of a shape that may be infinite in the best realization, and its effect's.

    The fits that run away have no standard error and are left out, so the rest look too certain.
    Return which rows were opened.
    """
    target = MixtureLikelihood(space, cohort_likelihood(problem), dose_sets(problem)[best][None])
    peak = highest_peak(target, maximise(target), limits=False)
    opened = peak.irregular & bool(peak.runaways)
    if peak.runaways:
        remarks.warnings.append(runaway_words(peak))
        summary.loc[opened, ["sd", "upper"]] = np.inf
        summary.loc[opened, "lower"] = space.least[opened]
    elif peak.unbounded:
        remarks.warnings.append(
            "The normal approximations are unreliable for the effect and all that shapes it: the "
            f"likelihood does not exclude {infinities(peak.unbounded)}. {_INSTEAD}"
        )
    return opened


def _mixture(
    names: list[str], points: np.ndarray, covariances: np.ndarray, weight: np.ndarray
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the summary and the covariance of a mixture of normal distributions."""
    counted = weight > 1e-12
    points, covariances, weight = points[counted], covariances[counted], weight[counted]
    mean = weight @ points
    covariance = np.tensordot(weight, covariances, 1) + (points - mean).T * weight @ (points - mean)
    sds = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    quantiles = [
        [_quantile(level, means, each, weight) for level in (0.5, 0.025, 0.975)]
        if np.isfinite(each).all()
        else [weight @ means, -np.inf, np.inf]
        for means, each in zip(points.T, sds.T, strict=True)
    ]
    table = np.column_stack([mean, np.sqrt(covariance.diagonal()), quantiles])
    return pd.DataFrame(table, names, ["estimate", "sd", "median", "lower", "upper"]), covariance


def _quantile(level: float, means: np.ndarray, sds: np.ndarray, weight: np.ndarray) -> float:
    low, high = np.min(means - 3 * sds), np.max(means + 3 * sds)
    return brentq(
        lambda x: weight @ ndtr((x - means) / sds) - level, low, high, xtol=1e-9 * sds.min()
    )


def _explain_summary(space: Space, summary: pd.DataFrame, remarks: Remarks) -> None:
    if len(unknown := summary.index[np.isinf(summary["sd"])]):
        remarks.warnings.append(
            f"The data do not determine {', '.join(unknown)}, so the values shown are infinite or "
            "arbitrary. "
            "The usual cause is a group with no cases or only cases. Merge categories or simplify "
            "the model."
        )
    with np.errstate(all="ignore"):
        point = space.coordinates(summary["estimate"].to_numpy()) * ~space.separable
    impossible = summary["lower"] < space.least_values(np.nan_to_num(point))
    for name in filter(impossible.get, space.blocks[0].rows):
        remarks.warnings.append(
            f"The interval for {name} includes values that make a relative risk negative, so the "
            f"normal approximations are unreliable. {_INSTEAD}"
        )
