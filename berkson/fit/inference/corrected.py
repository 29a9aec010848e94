"""Intervals for a fit of expected exposures that allow for the errors that rows share.

If theta is the truth, errors in the exposures make the fit aim at theta + shift. The profile's
signed root at that aim is standard normal, so its normal probability, averaged over the shifts at
this theta, is a p-value. The limits are where that is 2.5% and 97.5%. At theta = 0 there is no
shift, and the test is the ordinary one.
"""

import math
from functools import cached_property

import numpy as np
import xarray as xr
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri, stdtrit

from berkson.engine.calibration import (
    Calibration,
    Influence,
    calibration,
    calibration_latent,
    stratified_normals,
)
from berkson.fit.inference.common_factor import common_log_sds
from berkson.fit.inference.likelihood import Inference, add_first_stage, likelihood_inference
from berkson.fit.inference.peak import Peak, highest_peak
from berkson.fit.inference.wald import covariance_group, wald_rows
from berkson.fit.record import LOWER_NOT_REACHED
from berkson.models.display import Remarks
from berkson.models.problem import Problem
from berkson.numerics.maximiser import maximise
from berkson.numerics.profile import CUTOFF
from berkson.numerics.signed_root import SignedRoot

_FEWEST_SETS, _MOST_SETS, _NUMBERS_WANTED = 500, 2000, 10**7
_REACH = 4.0
_MOST_ROUNDS, _SETTLED, _STRIDE = 8, 2e-3, 2.0
_FURTHEST = 14.0  # on the scale of arcsinh, where an excess stands for infinity
_LEAST_BASELINE = 1e-3
_SMOOTHED_SETS = 5  # so many sets' share of the variance is spread as a normal error


def corrected_inference(problem: Problem) -> Inference:
    """Fit the expected exposures, and correct the profile and Wald intervals."""
    sets = int(np.clip(_NUMBERS_WANTED // len(problem.data), _FEWEST_SETS, _MOST_SETS))
    calibrated = calibration(problem, sets)
    likelihood, space = calibrated.likelihood, calibrated.likelihood.space
    peak = highest_peak(likelihood, maximise(likelihood), limits=True)
    log_sds, shifts = common_log_sds(problem, space), _shifts(calibrated, peak.best.point)
    tests, plausible = {}, np.outer([-np.inf, np.inf], np.ones(len(space.names)))
    for name in peak.limits:
        entry = space.names.index(name)
        test = _Test(calibrated, peak, name, shifts[..., entry], log_sds[entry], plausible.copy())
        tests[name], peak.limits[name] = test, (test.limit(-1), test.limit(1))
        plausible[:, entry] = peak.limits[name]
    found = likelihood_inference(problem, peak, Remarks())

    estimate, covariance = found.summary["estimate"].to_numpy(), peak.curvature.covariance()
    _, sets, size = shifts.shape
    change = log_sds * np.where(np.isfinite(estimate), estimate, 0.0)
    added = np.outer(change, change)
    added[:size, :size] += shifts[0].T @ shifts[0] / sets
    known = np.isfinite(covariance.diagonal())
    covariance += np.where(np.outer(known, known), added, 0.0)
    found.summary = wald_rows(space, estimate, np.sqrt(covariance.diagonal()))
    found.summary.loc[list(peak.limits), ["lower", "upper"]] = list(peak.limits.values())
    found.groups["wald"] = covariance_group(space.names, covariance)
    first = peak.effects[0]
    found.groups["profile"] = tests[first].curve(found.groups["profile"], peak.limits[first])
    _mark_floors([name for name, test in tests.items() if test.stopped_at_floor], found)
    found.remarks.notes.insert(0, _words(problem, sets))
    if not problem.measured.has_realizations:
        add_first_stage(calibration_latent(problem), found, correlations=True)
    return found


def _mark_floors(names: list[str], found: Inference) -> None:
    if names:
        attrs = found.groups.setdefault("/", xr.Dataset()).attrs
        attrs[LOWER_NOT_REACHED] = [*attrs.get(LOWER_NOT_REACHED, ()), *names]
        found.remarks.notes.append(
            f"The corrected lower limit of {', '.join(names)} is not reached. The value shown is "
            "the floor, below which a relative risk would be negative at some expected dose."
        )


def _words(problem: Problem, sets: int) -> str:
    source = (
        f"the {sets:,} realizations" if problem.measured.has_realizations else "the error model"
    )
    return (
        "Each exposure is replaced by its expectation. Every sd and interval is corrected for the "
        f"errors that {source} put in those, shared errors included."
    )


def _shifts(calibrated: Calibration, point: np.ndarray) -> np.ndarray:
    """Return both parts of the shifts, widened as the truth is a further set, not one of these."""
    with np.errstate(all="ignore"):
        shifts = np.nan_to_num(Influence(calibrated, point).shifts())
    count = shifts.shape[1]
    return shifts * stdtrit(count - 1, 0.975) * ((count + 1) / (count - 1) / CUTOFF) ** 0.5


class _Test:
    """The test of each value of one parameter. Shifts are interpolated between a few values.

    To hold theta2 high, a fit that knows no error may give up the baseline, and with it every
    limit. So shifts are measured with the other parameters kept between their `plausible` ends.
    """

    def __init__(
        self,
        calibrated: Calibration,
        peak: Peak,
        name: str,
        shifts: np.ndarray,
        log_sd: float,
        plausible: np.ndarray,
    ) -> None:
        space, self._calibrated, self._plausible = peak.target.space, calibrated, plausible
        self._profile, self._entry = peak.profiles[name], space.names.index(name)
        self._size = space.sizes[self._entry]
        self._limits, self.stopped_at_floor = peak.limits[name], False
        finite = math.isfinite(peak.curvature.estimates()[self._entry])
        self._shifts = {self._profile.estimate: shifts} if finite else {}
        normals = stratified_normals(shifts.shape[1], 1, np.random.default_rng(1))
        self._factors = np.exp(log_sd * normals)

    @cached_property
    def _root(self) -> SignedRoot:
        return SignedRoot(self._profile, self._limits, self._size, _REACH)

    def _truth(self, value: float) -> np.ndarray:
        """Return the point that a trial value stands for."""
        space, point = self._calibrated.likelihood.space, self._profile.at(value).point
        natural = space.natural(point)
        kept = natural.clip(*self._plausible)
        return space.point(space.split(kept)) if np.any(kept != natural) else point

    def _is_allowed(self, value: float) -> bool:
        space = self._calibrated.likelihood.space
        return math.isfinite(self._profile.deviance(value)) and space.allows(self._truth(value))

    def _measure(self, value: float) -> None:
        if all(abs(value - other) > 1e-9 * self._size for other in self._shifts):
            self._shifts[value] = _shifts(self._calibrated, self._truth(value))[..., self._entry]

    def _shifts_at(self, value: float) -> np.ndarray:
        anchors = sorted(self._shifts)
        if len(anchors) == 1:
            return self._shifts[anchors[0]]
        after = int(np.clip(np.searchsorted(anchors, value), 1, len(anchors) - 1))
        low, high = anchors[after - 1 : after + 1]
        share = (value - low) / (high - low)
        return (1 - share) * self._shifts[low] + share * self._shifts[high]

    def statistic(self, value: float) -> float:
        """Return the standard normal deviate, which is negative below the estimate."""
        shifts = self._shifts_at(value)
        # A few sets have no tails of their own.
        smoothed = min(_SMOOTHED_SETS / shifts.shape[1], 1.0)
        nodes, weights = np.polynomial.hermite_e.hermegauss(9)
        along = shifts @ shifts[0] / (np.linalg.norm(shifts[0]) or 1.0) / shifts.shape[1] ** 0.5
        noise = smoothed**0.5 * along[:, None, None] * nodes
        linear, baseline = (1 - smoothed) ** 0.5 * shifts[..., None] + noise
        aims = value + linear / np.maximum(1 + baseline, _LEAST_BASELINE)
        chance = ndtr(self._root(aims * self._factors)).mean(axis=0)
        return float(ndtri(chance @ weights / weights.sum()))

    def limit(self, side: int) -> float:
        """Move the lower (-1) or upper (+1) profile limit outwards, to where the test rejects."""
        value = profile_limit = self._limits[side > 0]
        if not (math.isfinite(value) and self._profile.reached[side]):
            return value
        for number in range(_MOST_ROUNDS):
            self._measure(value)
            last, value = value, self._crossing(side, profile_limit)
            # Shifts are extrapolated no further than this before they are measured again.
            furthest = last + side * _STRIDE * max(abs(last - self._profile.estimate), abs(last))
            if side * (value - furthest) > 0 and number < _MOST_ROUNDS - 1:
                value = furthest
            if not math.isfinite(value):
                break
            wanted, value = value, self._allowed(value, last)
            if side < 0:
                self.stopped_at_floor = value != wanted
            scale = min(abs(value - self._profile.estimate), abs(value) + self._size)
            if abs(value - last) <= _SETTLED * scale:
                break
        return value

    def _allowed(self, wanted: float, inside: float) -> float:
        """Return the value, or the floor if that comes first."""
        if self._is_allowed(wanted):
            return wanted
        for _ in range(20):
            middle = (wanted + inside) / 2
            wanted, inside = (wanted, middle) if self._is_allowed(middle) else (middle, inside)
        return inside

    def _crossing(self, side: int, start: float) -> float:
        def excess(place: float) -> float:
            return side * self.statistic(self._size * math.sinh(place)) - CUTOFF**0.5

        inside = math.asinh(start / self._size)
        if excess(inside) >= 0:
            return start
        step = min(abs(inside - math.asinh(self._profile.estimate / self._size)), 1.0) / 8 or 0.1
        while side * inside < _FURTHEST:
            if excess(outside := inside + side * step) >= 0:
                return self._size * math.sinh(brentq(excess, inside, outside, xtol=1e-6 * step))
            inside, step = outside, 1.5 * step
        return side * math.inf

    def curve(self, old: xr.Dataset, ends: tuple[float, float]) -> xr.Dataset:
        """Return the trace's group ``profile``, with the statistic's square as the deviance."""
        if not self._shifts:
            return old
        (axis,) = old["deviance"].dims
        values = old[axis].to_numpy()
        marks = [end for end in ends if math.isfinite(end)]
        furthest = max([*marks, *values[np.isfinite(values)]])
        values = np.union1d(values, [*marks, *np.linspace(min(marks or [0]), furthest, 15)])
        values = values[np.isfinite(values)]
        deviances = [self.statistic(value) ** 2 for value in values]
        return xr.Dataset({"deviance": (axis, deviances)}, {axis: values}, old.attrs)
