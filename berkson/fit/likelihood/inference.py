"""From a profile likelihood to the fields of a Fit."""

from typing import Any

import xarray as xr

from berkson.data.errors import ModelError
from berkson.fit.likelihood.estimates import estimates_at
from berkson.fit.likelihood.profile import Profile
from berkson.fit.likelihood.remarks import Remarks


def check_interval(interval: Any) -> None:
    """Raise a ModelError unless this is a kind of interval."""
    if interval not in ("profile", "wald"):
        raise ModelError(f"interval must be 'profile' or 'wald', not {interval!r}.")


def likelihood_inference(profile: Profile, interval: str, remarks: Remarks) -> dict[str, Any]:
    """Return the summary, trace, warnings and notes for a maximised likelihood."""
    form, groups = profile.form, {}
    if interval == "profile":
        limits, thetas, deviances = profile.explore()
        groups["profile"] = xr.Dataset(
            {"deviance": ("theta", deviances)}, {"theta": thetas / form.unit}
        )
    estimates = estimates_at(form, profile.best.point, profile.best.derivatives)
    summary, test = estimates.wald_summary(), profile.test_of_no_effect()
    groups["wald"] = estimates.covariance_dataset()
    groups["test_of_no_effect"] = xr.Dataset(test)
    remarks.on_maximum(profile)
    if interval == "profile":
        summary.loc["theta", ["lower", "upper"]] = [limit / form.unit for limit in limits]
        remarks.notes.append(
            "The interval for theta is from the profile likelihood; the others are Wald intervals."
        )
        if not profile.unidentified:
            remarks.on_interval(summary.loc["theta"])
    else:
        remarks.notes.append("The intervals are Wald intervals, that of theta on the log scale.")
        remarks.on_wald_interval(profile, "interval='profile'")
    remarks.on_separation(form, estimates.separated)
    remarks.on_zero_variances(form, estimates.strata)
    if not estimates.regular:
        remarks.warnings.append(
            "The information is not positive definite, so there are no standard errors."
        )
    remarks.notes.append(
        f"Likelihood-ratio test of theta = 0: statistic {test['statistic']:.4g}, "
        f"p = {test['p_value']:.2g} (one-sided, corrected for the boundary at 0)."
    )
    if interval == "profile" and limits[0] == 0 and test["p_value"] < 0.05:
        remarks.notes[-1] += " The two-sided 95% interval excludes 0 only if p is below 0.025."
    return {
        "summary": summary,
        "trace": xr.DataTree.from_dict(groups),
        "warnings": remarks.warnings,
        "notes": remarks.notes,
    }
