"""What regression calibration and SIMEX share: a fit to stand-in exposures, and its bootstrap."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from berkson.data.errors import DataError
from berkson.engine.known_exposure import KnownExposure
from berkson.engine.targets import in_standard_order
from berkson.fit.error_doubts import shared_error_warnings
from berkson.fit.inference.bootstrap import Replicate, Replicates, Units, bootstrap
from berkson.fit.inference.common_factor import common_log_sds
from berkson.fit.inference.doubts import explain_maximum, explain_open_intervals, infinities
from berkson.fit.inference.likelihood import Inference
from berkson.fit.inference.peak import Peak, highest_peak, running_away
from berkson.models.display import Remarks
from berkson.models.exposures.latent import Latent
from berkson.models.problem import Problem
from berkson.numerics.curvature import Curvature
from berkson.numerics.maximiser import Maximum, maximise
from berkson.numerics.target import Target

# With fewer groups a bootstrap of them is useless, and with fewer than enough, too narrow.
_FEWEST_GROUPS, _ENOUGH_GROUPS = 10, 30
_GROUPS = "the groups that share errors"


class TwoStage:
    """The outcome's likelihood and the first stage, with the rows in standard order."""

    def __init__(self, problem: Problem) -> None:
        self.likelihood, self.latent = in_standard_order(problem)
        self._outcome = self.likelihood.regression.outcome
        self._units, self._problem = self._independent_units(), problem

    def _independent_units(self) -> Units:
        """Return people or rows, matched sets, or the groups that share errors."""
        rows, sets = np.arange(self._outcome.values.size), self._outcome.sets
        if (together := self.latent.drawn_together) is not None:
            joined = _join(rows if sets is None else sets, together)
            if joined.max() + 1 >= _FEWEST_GROUPS:
                return Units(_GROUPS, joined, [np.unique(joined)])
        if sets is not None:
            return Units("matched sets", sets, [np.unique(sets)])
        part = 0 * rows if self.latent.design_part is None else self.latent.design_part
        return Units.single_rows("rows" if self._outcome.grouped else "people", part)

    def resample(
        self,
        refit: Callable[[KnownExposure, Latent, np.ndarray], Replicate],
        samples: int,
        rng: np.random.Generator,
        progressbar: bool,
    ) -> Replicates:
        """Call `refit` with both stages of each sample, and its rows."""

        def replicate(rows: np.ndarray) -> Replicate:
            regression = self.likelihood.regression.take(rows)
            if lacking := regression.outcome.lacking():
                return Replicate(lacking)
            try:
                return refit(self.likelihood.of(regression), self.latent.take(rows), rows)
            except DataError:
                return Replicate("calibration failed")

        names = self.likelihood.space.names
        found = bootstrap(names, replicate, self._units, samples, rng, progressbar)
        if (log_sds := common_log_sds(self._problem, self.likelihood.space)).any():
            found.values[:] *= np.exp(log_sds * rng.standard_normal((len(found.values), 1)))
        return found

    def inference(
        self,
        method: str,
        peak: Peak,
        replicates: Replicates,
        remarks: Remarks,
        point: np.ndarray | None = None,
    ) -> Inference:
        """Return percentile intervals for the peak, or for a `point` that rests on it.

        The bootstrap fails for an estimate on a limit, which every sample may repeat. Its interval
        is then widened: over the peak's own profile interval, or else over its whole range. It also
        fails for the effect and its shapes, if the data do not reject an infinite shape.
        """
        space, estimate = peak.target.space, peak.curvature.estimates(point)
        summary = replicates.percentiles(estimate)
        on_limit = peak.curvature.on_limit != 0
        if point is not None:
            on_limit |= space.on_limit(point) != 0
        unknown = on_limit | peak.curvature.undetermined | np.isinf(estimate)
        irregular = peak.irregular & bool(replicates.requested)
        if space.gain and replicates.requested and (unknown | irregular).any():
            peak.find_limits()
        for entry in np.flatnonzero(unknown | irregular):
            name = space.names[entry]
            lower, upper = peak.limits.get(name, (-np.inf, np.inf))
            if unknown[entry] and (point is not None or not replicates.requested):
                lower, upper = -np.inf, np.inf
            summary.loc[name, ["sd", "lower", "upper"]] = (
                np.inf if unknown[entry] else summary.loc[name, "sd"],
                min(lower, summary.loc[name, "lower"]),
                max(upper, summary.loc[name, "upper"]),
            )
        summary["lower"] = np.maximum(summary["lower"], space.least)

        explain_maximum(peak, remarks, point)
        if irregular.any():
            remarks.warnings.append(
                f"The bootstrap is not valid where the data do not exclude "
                f"{infinities(peak.unbounded)}, so the intervals for "
                f"{', '.join(summary.index[irregular])} are widened over those of the profile "
                "likelihood. bk.sample, or where it is defined bk.maximum_likelihood, gives better "
                "ones."
            )
        if on_limit.any() and replicates.requested:
            remarks.warnings.append(
                "The bootstrap is not valid for an estimate on a boundary, so the interval for "
                f"{', '.join(summary.index[on_limit])} is widened. bk.sample, or where it is "
                "defined bk.maximum_likelihood, gives a better one."
            )
        replicates.explain(remarks)
        if replicates.enough:
            explain_open_intervals(peak, summary, remarks)
        self._explain_shared_error(method, replicates, remarks)
        return Inference(summary, {"bootstrap": replicates.dataset()}, remarks, replicates.complete)

    def _explain_shared_error(self, method: str, replicates: Replicates, remarks: Remarks) -> None:
        if self._units.words == _GROUPS and replicates.requested:
            if (groups := self._units.pools[0].size) < _ENOUGH_GROUPS:
                remarks.warnings.append(
                    f"A bootstrap of only {groups} groups gives intervals that are too narrow. "
                    "Use bk.sample."
                )
        elif self.latent.shared:
            remarks.warnings += shared_error_warnings(self._problem) if replicates.requested else []
            exact = "bk.maximum_likelihood and bk.sample allow"
            remarks.notes.append(
                f"{method} cannot see shared error: its result is the same for any correlation. "
                "This model has shared error, so the interval may be too narrow. "
                f"{exact if self._outcome.groups is None else 'bk.sample allows'} for it."
            )


def _join(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Label the smallest groups of rows that split no group of either kind."""
    offset, size = first.max() + 1, first.max() + second.max() + 2
    links = coo_array((np.ones(first.size), (first, offset + second)), (size, size))
    return pd.factorize(connected_components(links, directed=False)[1][first])[0]


def first_fit(target: Target) -> Peak:
    """Fit the data themselves. A lone theta is profiled, which finds the higher of two peaks."""
    space = target.space
    lone_theta = space.greatest[0] < np.inf and not space.layout.keys() & {"theta2", "modifier"}
    return highest_peak(target, maximise(target), limits=lone_theta)


def restart(peak: Peak) -> Maximum | None:
    """Return where a similar search should begin: at the peak, unless that has run away."""
    space, curvature = peak.target.space, peak.curvature
    arbitrary = curvature.undetermined & (curvature.separated == 0)
    far = (peak.best.point > space.ceiling / 1e4) & ~space.compact
    # Far out on a ridge, a search would not feel a slope that leads back.
    regular = peak.best.converged and not (arbitrary | far).any() and not peak.runaways
    return peak.best if regular else None


def judged(target: Target, best: Maximum, point: np.ndarray | None = None) -> Replicate:
    """Return a replicate from a search's end, or from a `point` that rests on it."""
    if not best.converged:
        return Replicate("not converged")
    space, curvature = target.space, Curvature(target, best)
    effect, effects = space.blocks[0].name, len(space.blocks[0].rows)
    if (signs := running_away(curvature)).any():
        values = curvature.estimates(point)
        values[curvature.undetermined & space.separable & (curvature.separated == 0)] = np.nan
        values[signs != 0] = np.inf * signs[signs != 0]
        return Replicate("runaway", values)
    if curvature.undetermined[:effects].any():
        return Replicate(f"{'theta' if space.compact[0] else 'effect'} not identified")
    values = curvature.estimates(point)
    values[curvature.undetermined & (curvature.separated == 0)] = np.nan
    on_limit = curvature.on_limit if point is None else space.on_limit(point)
    if on_limit[0] and values[0] in (0, np.inf):
        return Replicate(f"{effect} {'infinite' if values[0] else '0'}", values)
    if curvature.undetermined.any():
        return Replicate("separation", values)
    return Replicate("on a limit" if on_limit.any() else "ok", values)
