"""From a maximum to the fields of a Fit: standard errors, profile intervals and a test."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr
from scipy.special import chdtrc

from berkson.fit.inference.doubts import (
    explain_floors,
    explain_maximum,
    explain_open_intervals,
    explain_wald_intervals,
)
from berkson.fit.inference.peak import Peak
from berkson.fit.inference.wald import first_stage_rows, on_log_scale, wald_group, wald_summary
from berkson.fit.record import LOWER_NOT_REACHED
from berkson.models.display import Remarks
from berkson.models.exposures.latent import Latent
from berkson.models.options import one_of
from berkson.models.problem import Problem
from berkson.numerics.profile import Profile

_MOST_UNBOUNDED = 2  # shapes that may be infinite; the ridges multiply with each


@dataclass
class Inference:
    """What an estimator found."""

    summary: pd.DataFrame
    groups: dict[str, xr.Dataset] = field(default_factory=dict)
    remarks: Remarks = field(default_factory=Remarks)
    complete: bool = True

    def fields(self) -> dict[str, Any]:
        """Return it as arguments of a Fit."""
        return {
            "summary": self.summary,
            "trace": xr.DataTree.from_dict(self.groups),
            "warnings": self.remarks.warnings,
            "notes": self.remarks.notes,
            "complete": self.complete,
        }


def wants_profile(interval: object) -> bool:
    """Say which kind of interval this is, or raise a ModelError if it is neither."""
    return one_of("interval", interval, ("profile", "wald")) == "profile"


def likelihood_inference(
    problem: Problem, peak: Peak, remarks: Remarks, latent: Latent | None = None
) -> Inference:
    """Use the peak's profile limits if it has them, and otherwise Wald's."""
    space, effect = peak.target.space, peak.effects[0]
    summary = wald_summary(peak.curvature, latent)
    groups = {"wald": wald_group(problem, space, peak.curvature)}
    for name, ends in peak.limits.items():
        summary.loc[name, ["lower", "upper"]] = ends
    explain_maximum(peak, remarks)
    if peak.curve is None:
        scale = ", that of theta on the log scale" if on_log_scale(space)[0] else ""
        remarks.notes.append(f"The intervals are Wald intervals{scale}.")
        explain_wald_intervals(peak, summary, "interval='profile'", remarks)
    else:
        axis, (values, deviances) = space.blocks[0].name, peak.curve
        groups["profile"] = xr.Dataset(
            {"deviance": (axis, deviances)}, {axis: values}, {"row": effect}
        )
        _explain_profiles(peak, remarks)
        explain_open_intervals(peak, summary, remarks)
        if floors := explain_floors(peak, remarks):
            groups["/"] = xr.Dataset(attrs={LOWER_NOT_REACHED: floors})
    if len(peak.profiles) == 1 and "modifier" not in space.layout:
        test = test_of_no_effect(peak.profiles[effect])
        groups["test_of_no_effect"] = xr.Dataset(test)
        remarks.notes.append(_test_words(effect, test, summary.loc[effect, "lower"]))
    return Inference(summary, groups, remarks)


def add_first_stage(latent: Latent, found: Inference, *, correlations: bool) -> None:
    """Add the rows of a calibration's error model, and what is to be said of them."""
    stage = latent.first_stage()
    stage.explain(errors := stage.fit(), found.remarks, correlations=correlations)
    found.summary = pd.concat([found.summary, *first_stage_rows(stage, errors)])
    if latent.population is not None:
        found.remarks.notes.append(
            "The error model is fitted to the controls, and to cases only where those are too few."
        )


def _explain_profiles(peak: Peak, remarks: Remarks) -> None:
    names = ", ".join(peak.limits)
    subject = f"intervals for {names} are" if len(peak.limits) > 1 else f"interval for {names} is"
    remarks.notes.append(
        f"The {subject} from the profile likelihood; the others are Wald intervals."
    )
    if len(peak.unbounded) > _MOST_UNBOUNDED:
        remarks.warnings.append(
            f"The data bound none of {', '.join(peak.unbounded)}, so the likelihood has more "
            "ridges than can be searched, and a finite limit may be too narrow. Simplify the "
            "model, or use bk.sample."
        )
    if doubtful := [name for name, profile in peak.profiles.items() if profile.inaccurate]:
        remarks.warnings.append(
            f"The quadrature is not accurate toward a limit of {', '.join(doubtful)}. If that "
            "limit is shown as infinite, it could not be found. Use more nodes, or bk.sample."
        )


def test_of_no_effect(profile: Profile) -> dict[str, float]:
    """Test that the entry is 0. If that is its limit, the statistic is 0 half of the time."""
    statistic = profile.deviance(0.0)
    p_value = float(chdtrc(1, statistic))
    if profile.positive:
        p_value = p_value / 2 if statistic > 1e-6 else 1.0
    return {"statistic": statistic, "p_value": p_value, "sides": 1 if profile.positive else 2}


def _test_words(name: str, test: dict[str, float], lower: float) -> str:
    sides = "one-sided, corrected for the boundary at 0" if test["sides"] == 1 else "two-sided"
    text = (
        f"Likelihood-ratio test of {name} = 0: statistic {test['statistic']:.4g}, "
        f"p = {test['p_value']:.2g} ({sides})."
    )
    if lower == 0 and test["p_value"] < 0.05:
        text += " The two-sided 95% interval excludes 0 only if p is below 0.025."
    return text
