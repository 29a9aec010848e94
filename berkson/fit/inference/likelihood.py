"""From a maximum to the fields of a Fit: standard errors, profile intervals and a test."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtrc

from berkson.fit.likelihood.estimates import summary_rows
from berkson.fit.likelihood.profile import CUTOFF
from berkson.fit.likelihood.remarks import Remarks
from berkson.numerics.maximiser import Maximum, Search
from berkson.numerics.profile import EntryProfile

# One case gives a marked change information of order 1. Separation leaves it near 0.
_NO_INFORMATION = 1e-4
_HIGHER = 1e-3  # a gain in log-likelihood that marks another peak


def covariance_at(search: Search, best: Maximum) -> tuple[np.ndarray, np.ndarray]:
    """Invert the observed information, holding fixed whatever lies on a limit.

    Also returns which entries the data do not determine. They, and those held, have infinite
    variance.
    """
    free = (search.on_limit(best.point) == 0) & ~search.pinned(best.point)
    directions, curvatures = search.whiten(best.point, free)
    informed = curvatures > _NO_INFORMATION
    covariance = (directions[:, informed] / curvatures[informed]) @ directions[:, informed].T
    loadings = np.linalg.norm(directions[:, ~informed], axis=1)
    undetermined = loadings > 1e-3 * np.linalg.norm(directions, axis=1)
    unknown = undetermined | ~free
    covariance[unknown] = covariance[:, unknown] = 0.0
    covariance[unknown, unknown] = np.inf
    return covariance, undetermined


def estimates(search: Search, point: np.ndarray) -> np.ndarray:
    """Return a point as it is reported, with exactly 0 or infinity for an entry on such a limit."""
    on_limit = search.on_limit(point)
    values = np.where(on_limit > 0, np.inf, point)
    values[(on_limit < 0) & (search.space.lowest(point) == 0)] = 0.0
    return values


def wald_summary(
    search: Search, best: Maximum, sd: np.ndarray, unclipped: Sequence[str] = ()
) -> pd.DataFrame:
    """Return normal-theory intervals. Those of SDs and variances stop at 0."""
    names, reach = search.space.names, CUTOFF**0.5 * sd
    positive = (search.space.fixed_floor >= 0) & ~np.isin(names, unclipped)
    lower = np.maximum(best.point - reach, np.where(positive, 0, -np.inf))
    return summary_rows(names, estimates(search, best.point), sd, lower, best.point + reach)


def regression_inference(
    search: Search, best: Maximum, interval: str, remarks: Remarks
) -> dict[str, Any]:
    """Return the summary, trace, warnings and notes for a maximised likelihood."""
    space, names = search.space, search.space.names
    profiled = [*space.effects, *(name for name in names if name.split("[")[0] == "theta2")]
    for restarts_left in (3, 2, 1, 0):
        covariance, undetermined = covariance_at(search, best)
        sd = np.sqrt(covariance.diagonal())
        profiles = {
            name: EntryProfile(search, best, names.index(name), sd[names.index(name)])
            for name in profiled * (interval == "profile")
        }
        limits = {name: (each.limit(-1), each.limit(1)) for name, each in profiles.items()}
        seen = [found for each in profiles.values() for found in each.allowed()]
        higher = max(seen, key=lambda found: found.value, default=best)
        if (gain := higher.value - best.value) < _HIGHER or gain < 2 * search.inaccuracy(higher):
            break
        if not restarts_left:
            best = best._replace(converged=False)
            break
        best = search.maximise(higher._replace(directions=None))  # the curve has another peak

    summary = wald_summary(search, best, sd, unclipped=profiled)
    groups = {
        "wald": xr.Dataset(
            {"covariance": (("row", "column"), covariance)}, {"row": names, "column": names}
        )
    }
    for k, (name, ends) in enumerate(limits.items()):
        summary.loc[name, ["lower", "upper"]] = ends
        if k == 0:
            values, deviances = profiles[name].curve(*ends)
            axis = name.split("[")[0]
            groups["profile"] = xr.Dataset(
                {"deviance": (axis, deviances)}, {axis: values}, {"row": name}
            )
    remarks.notes.append(
        f"The {'intervals' if len(limits) > 1 else 'interval'} for {', '.join(limits)} "
        f"{'are' if len(limits) > 1 else 'is'} from the profile likelihood; the others are Wald "
        "intervals."
        if limits
        else "The intervals are Wald intervals."
    )
    near = [found for found in seen if 2 * (best.value - found.value) < 2 * CUTOFF]
    explain_maximum(search, best, undetermined, remarks)
    if best.converged and not all(found.converged for found in near):
        remarks.warnings.append(
            "A search along the profile likelihood did not converge, so the interval may be too "
            "narrow. Simplify the model, or use bk.sample."
        )
    if spoilt := [name for name, each in profiles.items() if each.inaccurate]:
        search.spoilt_a_limit = True
        remarks.warnings.append(
            f"The quadrature is not accurate toward a limit of {', '.join(spoilt)}. If that limit "
            "is shown as infinite, it could not be found. Use more nodes, or bk.sample."
        )
    _explain_intervals(search, best, summary.loc[profiled], interval, remarks)
    if profiled == list(space.effects[:1]) and not any(b.name == "modifier" for b in space.blocks):
        groups["test_of_no_effect"] = xr.Dataset(_test_of_no_effect(search, best, remarks))
    return {
        "summary": summary,
        "trace": xr.DataTree.from_dict(groups),
        "warnings": remarks.warnings,
        "notes": remarks.notes,
    }


def explain_maximum(
    search: Search, best: Maximum, undetermined: np.ndarray, remarks: Remarks
) -> None:
    """Explain a maximum that is on a limit, not unique, or not reached."""
    names = np.array(search.space.names)
    if not best.converged:
        remarks.warnings.append(
            "The search for the maximum did not converge, so the estimates may be wrong. "
            "Try fewer covariates, or bk.sample."
        )
    if undetermined.any():
        remarks.warnings.append(
            f"The data do not determine {', '.join(names[undetermined])}: the likelihood is flat "
            "or rises without end, so the values shown are arbitrary. The usual causes are a group "
            "with no cases or only cases, and a shape or a modifier for an effect that is near 0. "
            "Merge categories or simplify the model."
        )
    on_limit = search.on_limit(best.point) * ~search.space.by_stratum  # the first stage names those
    for name, value in zip(names[on_limit < 0], best.point[on_limit < 0], strict=True):
        why = ", at which the relative risk reaches 0 at some dose" if value < 0 else ""
        remarks.warnings.append(
            f"The estimate of {name} is at its lowest possible value{why}. A normal-theory "
            "standard error does not exist there, and the others take it as fixed."
        )
    if (pinned := search.pinned(best.point)).any():
        remarks.warnings.append(
            f"That lowest value moves with {', '.join(names[pinned])}, for which there is "
            "therefore no standard error either."
        )
    for name in names[on_limit > 0]:
        remarks.warnings.append(
            f"The estimate of {name} is infinite: risk proportional to dose, with none at dose 0, "
            "fits best, and the baseline shown is arbitrary. Report the lower limit of a profile "
            "interval, or use bk.sample."
        )


def _explain_intervals(
    search: Search, best: Maximum, rows: Any, interval: str, remarks: Remarks
) -> None:
    lowest = dict(zip(search.space.names, search.space.lowest(best.point), strict=True))
    for name, row in rows.iterrows():
        if interval == "wald" and row["lower"] < lowest[name] > -math.inf:
            remarks.warnings.append(
                f"The Wald interval for {name} includes values that make a relative risk negative, "
                "so it is unreliable. Use interval='profile'."
            )
        elif interval == "profile" and np.isinf(row[["lower", "upper"]]).any():
            remarks.warnings.append(
                f"A limit of {name} is infinite: the data are too few to bound it. Any finite "
                "limit, such as that of bk.sample, rests on a prior or an approximation."
            )


def _test_of_no_effect(search: Search, best: Maximum, remarks: Remarks) -> dict[str, float]:
    """Test the one parameter of the effect. On a limit the statistic is 0 half of the time."""
    name, one_sided = search.space.effects[0], search.space.lowest(best.point)[0] == 0
    statistic = max(2 * (best.value - search.maximise(best, hold=(0, 0.0)).value), 0.0)
    p_value = float(chdtrc(1, statistic))
    if one_sided:
        p_value = p_value / 2 if statistic > 1e-6 else 1.0
    sides = "one-sided, corrected for the boundary at 0" if one_sided else "two-sided"
    remarks.notes.append(
        f"Likelihood-ratio test of {name} = 0: statistic {statistic:.4g}, p = {p_value:.2g} "
        f"({sides})."
    )
    return {"statistic": statistic, "p_value": p_value, "sides": 2 - int(one_sided)}
