"""Profile intervals for functions of an effect that has modifiers or a curve."""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np

from berkson.engine.regression import outcome_space
from berkson.engine.targets import known_exposure, marginal_likelihood
from berkson.fit.inference.peak import Peak, highest_peak
from berkson.fit.realizations import mixture_peak
from berkson.fit.record import FitRecord
from berkson.models.problem import Problem
from berkson.numerics.maximiser import Maximum, maximise
from berkson.numerics.region import Region

_REGIONS: WeakKeyDictionary[FitRecord, Region | None] = WeakKeyDictionary()


def region_of(fit: FitRecord) -> Region | None:
    """Return the parameters that a fit's profile intervals rest on, if they can be found again."""
    if fit._problem is None or fit.settings.get("interval") != "profile":
        return None
    if fit not in _REGIONS:
        _REGIONS[fit] = _region(fit, fit._problem)
    return _REGIONS[fit]


def _region(fit: FitRecord, problem: Problem) -> Region | None:
    if outcome_space(problem).gain is None or fit.settings.get("order", 1) != 1:
        return None
    summary = fit._summary
    if not np.isfinite(summary["estimate"]).all():
        return None
    peak = _peak(fit, problem)
    target, space = peak.target, peak.target.space
    # The fit's own limits may hold more than this likelihood does, such as a common factor.
    for name, limits in peak.limits.items():
        size = space.sizes[space.names.index(name)]
        stated = summary.loc[name, ["lower", "upper"]].to_numpy(float)
        if not np.allclose(limits, stated, rtol=5e-3, atol=1e-3 * size):
            return None
    return Region(target, peak.best, peak.atlas.seen)


def _peak(fit: FitRecord, problem: Problem) -> Peak:
    if "realizations" in fit.trace.children:
        return mixture_peak(problem, limits=True)[1]
    nodes = fit.settings.get("nodes")
    target = marginal_likelihood(problem, nodes)[0] if nodes else known_exposure(problem)
    space = target.space
    estimate = fit._summary.loc[space.names, "estimate"].to_numpy()
    best = maximise(target, Maximum(space.point(space.split(estimate))))
    return highest_peak(target, best, limits=True)


def profile_limits(
    region: Region, size: int, quantity: Callable[[np.ndarray], np.ndarray], searches: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the range of each result of a quantity, which takes a point's first `size` entries.

    With more distinct results than `searches`, evenly spaced ones are searched for and the rest
    share their extreme points. That suits results along a smooth curve.
    """
    values = quantity(region.points[:, :size])
    columns = values.reshape(len(values), -1)
    distinct = np.sort(np.unique(columns, axis=1, return_index=True)[1])
    distinct = distinct[np.ptp(columns[:, distinct], axis=0) > 0]
    if distinct.size > searches:
        distinct = distinct[np.linspace(0, distinct.size - 1, searches).round().astype(int)]

    def extreme(result: int, side: int) -> np.ndarray:
        return region.highest(
            lambda points: side * quantity(points[:, :size]).reshape(len(points), -1)[:, result]
        )

    if extremes := [extreme(result, side) for result in distinct for side in (-1, 1)]:
        values = np.concatenate([values, quantity(np.array(extremes)[:, :size])])
    return values.min(axis=0), values.max(axis=0)
