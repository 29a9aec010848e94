"""Monte Carlo maximum likelihood: Stayner et al. (2007), doi:10.1667/RR0677.1."""

import math
from typing import Any

import numpy as np

from berkson.data.errors import ModelError
from berkson.engine.mixture import average, cohort_likelihood, dose_sets, one_draw
from berkson.fit.inference.likelihood import regression_inference
from berkson.fit.likelihood.profile import CUTOFF
from berkson.fit.likelihood.remarks import Remarks
from berkson.fit.realizations.separate_fits import separate_fits
from berkson.fit.realizations.weights import weight_remarks, weights_group
from berkson.fit.result import Fit, finish
from berkson.models.problem import Problem
from berkson.numerics.maximiser import Maximum, Search
from berkson.numerics.profile import EntryProfile
from berkson.numerics.space import outcome_space

_MOST_STARTS, _MOST_CLIMBS = 40, 3


def monte_carlo_likelihood(problem: Problem, interval: str, nodes: int | None) -> Fit:
    """Maximise the mean, over the realizations, of the whole cohort's likelihood."""
    if nodes is not None:
        raise ModelError("nodes does not apply to realizations, which are summed exactly.")
    space, likelihood, doses = (
        outcome_space(problem),
        cohort_likelihood(problem),
        dose_sets(problem),
    )
    search = Search(space, likelihood.averaged(doses))
    starts = _starts(search, [found for _, found in separate_fits(problem, space, likelihood)])
    peaks = [search.maximise(start._replace(directions=None)) for start in starts[:_MOST_CLIMBS]]
    best = max(peaks, key=lambda peak: peak.value)
    fields = regression_inference(search, best, interval, Remarks())
    # Profiling may have found a higher peak.
    estimate = np.minimum(fields["summary"]["estimate"].to_numpy(), space.highest)
    best = Maximum(estimate, search.evaluate(estimate)[0], best.converged, None)
    _cover_other_peaks(search, best, [best, *peaks, *starts], interval, fields)

    _, weight = average(likelihood.each(one_draw(space.values(estimate)), doses)[:, 0])
    fields["trace"]["realizations"] = weights_group(problem, weight)
    warnings, notes = weight_remarks(problem, weight)
    fields["warnings"] += warnings
    fields["notes"] += notes
    return finish(
        problem,
        method="maximum_likelihood",
        title="Monte Carlo maximum likelihood",
        settings={"interval": interval},
        **fields,
    )


def _starts(search: Search, fits: list[Maximum]) -> list[Maximum]:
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
    averaged = [fit._replace(value=search.evaluate(fit.point)[0]) for fit in kept]
    return sorted(averaged, key=lambda found: -found.value)


def _distance(fit: Maximum, other: Maximum) -> float:
    """Return how many of the first's standard errors lie between two maxima."""
    if fit.directions is None:
        return math.inf
    return float(np.linalg.norm(np.linalg.lstsq(fit.directions, other.point - fit.point)[0]))


def _cover_other_peaks(
    search: Search, best: Maximum, seen: list[Maximum], interval: str, fields: dict[str, Any]
) -> None:
    """Extend each profile interval over any peak beyond it that the data do not reject."""
    summary, names = fields["summary"], search.space.names
    plausible = [found for found in seen if 2 * (best.value - found.value) < CUTOFF]
    beyond = []
    for name in [*search.space.effects, *(row for row in names if row.split("[")[0] == "theta2")]:
        entry = names.index(name)
        for side, end in ((-1, "lower"), (1, "upper")):
            furthest = plausible[np.argmax([side * found.point[entry] for found in plausible])]
            if not side * (furthest.point[entry] - summary.loc[name, end]) > 0:
                continue
            beyond.append(name)
            if interval == "profile":
                level_with_best = furthest._replace(value=best.value)
                profile = EntryProfile(search, level_with_best, entry, summary.loc[name, "sd"])
                summary.loc[name, end] = profile.limit(side)
    if beyond:
        fields["warnings"].append(
            f"The likelihood has several peaks in {', '.join(dict.fromkeys(beyond))}, or a broad "
            "shoulder, as the realizations disagree. The standard error describes only the top. "
            + (
                "The interval spans every peak that the data do not reject, and the dips between."
                if interval == "profile"
                else "The Wald interval is too narrow: use interval='profile'."
            )
        )
