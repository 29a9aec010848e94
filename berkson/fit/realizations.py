"""Monte Carlo maximum likelihood, and how much each realization counts in a result."""

import math
from typing import Any

import numpy as np
import xarray as xr

from berkson.engine.mixture import MixtureLikelihood, dose_sets, realizations_of
from berkson.engine.regression import outcome_space
from berkson.engine.targets import cohort_likelihood, separate_fits
from berkson.fit.error_doubts import CORRECTED, POOLED
from berkson.fit.inference.likelihood import Inference, likelihood_inference
from berkson.fit.inference.peak import Peak, highest_peak
from berkson.models.display import Remarks
from berkson.models.problem import Problem
from berkson.numerics.maximiser import Maximum, maximise
from berkson.numerics.profile import CUTOFF
from berkson.numerics.target import Target

_MOST_STARTS, _MOST_CLIMBS, _MOST_PARTS = 40, 3, 8
_ENOUGH_REALIZATIONS = 10


def monte_carlo_likelihood(problem: Problem, limits: bool) -> Inference:
    """Maximise the mean, over the realizations, of the whole cohort's likelihood.

    Stayner et al. (2007), doi:10.1667/RR0677.1.
    """
    target, peak, seen = mixture_peak(problem, limits)
    found = likelihood_inference(problem, peak, Remarks())
    _explain_other_peaks(peak, [peak.best, *seen], found)

    weight = target.weigh(target.space.values(peak.best.point))[1]
    found.groups["realizations"] = weights_group(problem, weight)
    warnings, notes = weight_remarks(problem, weight)
    found.remarks.warnings += warnings
    found.remarks.notes += notes
    return found


def mixture_peak(problem: Problem, limits: bool) -> tuple[MixtureLikelihood, Peak, list[Maximum]]:
    """Return the mean likelihood, its highest peak, and the other places that were tried."""
    space, likelihood = outcome_space(problem), cohort_likelihood(problem)
    target = MixtureLikelihood(space, likelihood, dose_sets(problem))
    fits = list(separate_fits(problem, space, likelihood))
    starts = _starts(target, [found for _, found in fits])
    maxima = [maximise(target, Maximum(start.point)) for start in starts[:_MOST_CLIMBS]]
    best = max(maxima, key=lambda found: found.value)
    others = [each for each in (*maxima, *starts) if _distance(best, each) > 1]
    leading = [start.point for start in starts[: _MOST_PARTS * (len(starts) > 1)]]
    parts = [fit for fit in fits if any(fit[1].point is point for point in leading)]
    peak = highest_peak(target, best, limits=limits, others=others, parts=parts)
    return target, peak, [*maxima, *starts]


def _starts(target: Target, fits: list[Maximum]) -> list[Maximum]:
    """Return the realizations' own maxima that may be near a peak of the average, best first.

    Shared error moves each realization's peak, so the average can have many. Maxima within a
    standard error of a better one add nothing.
    """
    fits = sorted(fits, key=lambda found: -found.value)
    kept: list[Maximum] = []
    for fit in fits:
        if fit.value < fits[0].value - CUTOFF / 2 - math.log(len(fits)):
            break
        if len(kept) < _MOST_STARTS and all(_distance(other, fit) > 1 for other in kept):
            kept.append(fit)
    averaged = [fit._replace(value=target(fit.point).value) for fit in kept]
    return sorted(averaged, key=lambda found: -found.value)


def _distance(fit: Maximum, other: Maximum) -> float:
    """Return how many of the first's standard errors lie between two maxima."""
    if fit.directions is None:
        return math.inf
    return float(np.linalg.norm(np.linalg.lstsq(fit.directions, other.point - fit.point)[0]))


def _explain_other_peaks(peak: Peak, seen: list[Maximum], found: Inference) -> None:
    """Warn of any peak that the data do not reject, beyond the limits of the highest alone."""
    space, summary, top = peak.target.space, found.summary, peak.best.value
    plausible = [each for each in seen if 2 * (top - each.value) < CUTOFF]
    values = np.array([space.natural(each.point) for each in plausible])
    beyond = []
    for name, profile in peak.profiles.items():
        each, (lower, upper) = (
            values[:, space.names.index(name)],
            summary.loc[name, ["lower", "upper"]],
        )
        if profile.spans_peaks if peak.limits else each.min() < lower or each.max() > upper:
            beyond.append(name)
    if beyond:
        found.remarks.warnings.append(
            f"The likelihood has several peaks in {', '.join(beyond)}, or a broad "
            "shoulder, as the realizations disagree. The standard error describes only the top. "
            + (
                "The interval spans every peak that the data do not reject, and the dips between."
                if peak.limits
                else "The Wald interval is too narrow: use interval='profile'."
            )
        )


def weights_group(problem: Problem, weight: np.ndarray, **further: Any) -> xr.Dataset:
    """Return the trace's group ``realizations``."""
    labels = {"realization": list(realizations_of(problem).labels)}
    return xr.Dataset({"weight": ("realization", weight), **further}, labels)


def weight_remarks(problem: Problem, weight: np.ndarray) -> tuple[list[str], list[str]]:
    """Return warnings and notes, one of which gives the effective number of realizations."""
    effective, heaviest = 1 / np.sum(weight**2), realizations_of(problem).labels[weight.argmax()]
    facts = (
        f"effective number is {effective:,.1f} of {weight.size:,}, and {heaviest} has "
        f"{weight.max():.1%} of the weight."
    )
    if effective >= min(_ENOUGH_REALIZATIONS, (weight.size + 1) / 2):
        return [], [f"The realizations' {facts}"]
    remedy = f"Use more of them, or {CORRECTED}."
    if isinstance(getattr(problem.exposure, "pool", None), str):
        remedy = f"They are too few to match so many groups. Use pool=True, or {CORRECTED}."
    if not problem.measured.averaged:
        remedy = f"Unshared error then biases it toward no effect. Use {POOLED}, or {CORRECTED}."
    return [
        f"The result rests on few realizations: their {facts} Another batch of realizations could "
        f"give a different estimate, and the interval may be too narrow. {remedy}"
    ], []
