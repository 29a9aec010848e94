"""What the likelihood estimators say about a maximum and its intervals, in words."""

import math

import numpy as np
import pandas as pd

from berkson.data.columns import listed
from berkson.fit.inference.peak import Peak
from berkson.models.display import Remarks
from berkson.numerics.profile import CUTOFF
from berkson.numerics.space import Space

_FALLING_CURVE = (
    " A curve that falls this far is led by the highest doses. Restrict the range of dose, or use "
    "bk.sample."
)
_RUNAWAY_REMEDIES = {
    "modifier": (
        "A modifier multiplies the excess, so it runs away if one subgroup has no excess, or one "
        "of the other sign. Fit the subgroups apart, or use response='linear', whose modifiers "
        "add. Theta is the effect where every modifier is 0: make the subgroup with the clearest "
        "effect the reference, and centre a continuous modifier."
    ),
    "theta2": (
        "An infinite theta2 puts the whole effect at the lowest or the highest doses. Use a "
        "response without it, or 'linear-quadratic'."
    ),
}


def explain_maximum(peak: Peak, remarks: Remarks, point: np.ndarray | None = None) -> None:
    """Explain a maximum that is on a limit, not unique, or not reached.

    `point` is an estimate that rests on it, if that is what is reported.
    """
    space, curvature, warn = peak.target.space, peak.curvature, remarks.warnings.append
    names, separated = np.array(space.names), curvature.separated != 0
    if peak.flat:
        warn(
            "The likelihood is flat: every theta fits equally well, and 0 is reported only as the "
            "simplest. Either the covariates determine the dose or they predict every outcome. "
            "Remove covariates."
        )
    else:
        if not peak.best.converged:
            warn(
                "The search for the maximum did not converge, so the estimates may be wrong. "
                "Try fewer covariates, or bk.sample."
            )
        elif not peak.profiles_converged:
            warn(
                "A search along the profile likelihood did not converge, so the interval may be "
                "too narrow. Simplify the model, or use bk.sample."
            )
        if peak.runaways:
            warn(runaway_words(peak))
        elif (arbitrary := curvature.undetermined & ~separated).any():
            warn(
                f"The data do not determine {', '.join(names[arbitrary])}: the likelihood is flat "
                "or rises without end, so the values shown are arbitrary. The usual causes are a "
                "group with no cases or only cases, and a shape or a modifier for an effect that "
                "is near 0. Merge categories or simplify the model."
            )
        _explain_limits(space, peak.best.point if point is None else point, remarks)
    if separated.any():
        warn(
            "Separation: the covariates pick out a group with no cases, or with only cases, so "
            f"the estimates of {listed(names[separated].tolist())} are infinite. That group says "
            "nothing about the exposure's effect. Merge categories or drop the covariate."
        )


def infinities(signs: dict[str, list[int]]) -> str:
    """Name the infinities of some shapes, such as "modifier[f] = +infinity"."""
    words = {(-1,): "-", (1,): "+", (-1, 1): "+/-"}
    return ", ".join(f"{name} = {words[tuple(sides)]}infinity" for name, sides in signs.items())


def runaway_words(peak: Peak) -> str:
    """Name the shapes that run away and what goes with them, and say what to do."""
    curvature = peak.curvature
    arbitrary = np.array(peak.target.space.names)[
        curvature.undetermined & (curvature.separated == 0)
    ]
    kinds = dict.fromkeys(name.split("[")[0] for name in peak.runaways)
    ends = infinities({name: [side] for name, side in peak.runaways.items()})
    return (
        f"The fit runs away: the likelihood is highest toward {ends}. The data do not determine "
        f"{', '.join(arbitrary)}: the values shown are only where the search stopped, so do not "
        f"report them. {' '.join(_RUNAWAY_REMEDIES[kind] for kind in kinds)} The priors of "
        "bk.sample also keep it finite."
    )


def explain_floors(peak: Peak, remarks: Remarks) -> list[str]:
    """Explain each profile limit that is short of the cut-off, and return the lower ones' rows."""
    space, lower = peak.target.space, []
    for name, ends in peak.limits.items():
        profile = peak.profiles[name]
        for side, limit in zip((-1, 1), ends, strict=True):
            if profile.reached[side] or math.isinf(limit):
                continue
            if limit != 0:
                place = "its floor, below which a relative risk would be negative at some dose"
            elif space.least[space.names.index(name)] == 0:
                place = "its floor, as the dose has no upper bound and risk cannot be negative"
            else:
                place = (
                    "where its sign changes. Just short of 0 some of the data still have an "
                    "effect, through an infinite modifier or theta2, and beyond 0 they cannot"
                )
            remarks.notes.append(
                f"The {'lower' if side < 0 else 'upper'} limit of {name} is not reached: the "
                f"deviance at {limit:.4g} is {profile.deviance(limit):.3g}, short of "
                f"{CUTOFF:.2f}. That value is {place}. It is set by the model, not by the data."
            )
            lower += [name] * (side < 0)
    return lower


def _explain_limits(space: Space, point: np.ndarray, remarks: Remarks) -> None:
    on_limit, natural = space.on_limit(point), space.reported(point)
    for entry in np.flatnonzero(on_limit[: space.common]):  # the first stage names the strata's
        estimate = f"The estimate of {space.names[entry]} is"
        if on_limit[entry] > 0:
            baseline = "so the baseline is 0, and its log minus infinity"
            remarks.warnings.append(
                f"{estimate} infinite: risk proportional to dose, with none at dose 0, fits best, "
                f"{baseline if space.compact[entry] else 'and the baseline shown is arbitrary'}. "
                "Too few cases have low doses to fix the baseline risk. Report the lower limit "
                "of a profile interval, or use bk.sample."
            )
            continue
        place = "at its lowest possible value"
        if natural[entry] < 0 or space.least[entry] == -math.inf:
            place += ", at which the relative risk reaches 0 at some dose"
        elif space.compact[entry]:
            place = "0, its lowest possible value: risk does not rise with dose in these data"
        remarks.warnings.append(
            f"{estimate} {place}. A normal-theory standard error does not exist there, and the "
            "others take it as fixed."
        )
    if pinned := [space.names[entry] for entry in np.flatnonzero(space.pinned(point))]:
        remarks.warnings.append(
            f"That lowest value moves with {', '.join(pinned)}, for which there is therefore no "
            "standard error either."
            + (_FALLING_CURVE if any(name.startswith("theta2") for name in pinned) else "")
        )


def explain_open_intervals(peak: Peak, summary: pd.DataFrame, remarks: Remarks) -> None:
    """Explain each profiled row's interval that lacks an end."""
    for name, profile in () if peak.flat else peak.profiles.items():
        estimate, lower, upper = summary.loc[name, ["estimate", "lower", "upper"]]
        if name in peak.runaways:
            continue
        if lower > -math.inf and (upper < math.inf or estimate == math.inf):
            continue
        if profile.positive and lower == 0:
            remarks.warnings.append(
                f"The interval for {name} runs from 0 to infinity: the likelihood is too flat, or "
                "the data too few, for this method to exclude any value."
            )
            continue
        limit, cause = "A limit", "the data are too few to bound it"
        if profile.compact:
            limit = "The upper limit"
            cause = "the data cannot rule out that there is no risk at dose 0, as with few cases"
        remarks.warnings.append(
            f"{limit} of {name} is infinite: {cause}. Any finite limit, such as that of "
            "bk.sample, rests on a prior or an approximation."
        )


def explain_wald_intervals(
    peak: Peak, summary: pd.DataFrame, remedy: str, remarks: Remarks
) -> None:
    """Warn of one that hides an end which the likelihood admits, or that passes a floor."""
    space = peak.target.space
    least = dict(zip(space.names, space.least_values(peak.best.point), strict=True))
    if peak.unbounded:
        remarks.warnings.append(
            "The Wald interval for the effect, and for all that shapes it, is unreliable here: the "
            f"likelihood itself does not exclude {infinities(peak.unbounded)}. Use {remedy} for a "
            "profile-likelihood interval."
        )
    for name, profile in peak.profiles.items():
        ends = {"0": 0.0} if profile.positive and name in peak.effects else {}
        if profile.compact:
            ends["infinity"] = math.inf
        if admitted := [word for word, end in ends.items() if profile.deviance(end) <= CUTOFF]:
            remarks.warnings.append(
                f"The Wald interval for {name} is unreliable here: the likelihood itself does not "
                f"exclude {' or '.join(admitted)}. Use {remedy} for a profile-likelihood interval."
            )
        if summary.loc[name, "lower"] < least[name] > -math.inf:
            remarks.warnings.append(
                f"The Wald interval for {name} includes values that make a relative risk negative, "
                f"so it is unreliable. Use {remedy}."
            )
