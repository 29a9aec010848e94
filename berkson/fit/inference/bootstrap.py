"""Percentile intervals from resampling people, with every replicate accounted for."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from berkson.fit.likelihood.estimates import parameter_names, summary_rows, user_values
from berkson.fit.likelihood.problem import StandardForm
from berkson.fit.likelihood.remarks import Remarks

_TAIL = 0.025
# With fewer, under five replicates lie beyond each limit.
_ENOUGH_REPLICATES = 200
_FAILURES = (
    "no cases",
    "only cases",
    "an outcome is missing",
    "calibration failed",
    "theta not identified",
    "effect not identified",
    "not converged",
)


class Refit(NamedTuple):
    """An estimator's result on one bootstrap sample."""

    point: np.ndarray
    separated: np.ndarray
    failure: str | None


class Replicates(NamedTuple):
    """The estimates in each bootstrap sample. Those of a failure are NaN."""

    names: list[str]
    values: np.ndarray
    status: np.ndarray
    requested: int
    units: str = "people"  # what was drawn

    @property
    def complete(self) -> bool:
        """Whether every replicate was run."""
        return self.status.size == self.requested

    @property
    def enough(self) -> bool:
        """Whether there are enough replicates for a 95% interval."""
        return self.status.size >= _ENOUGH_REPLICATES

    def percentiles(self, estimate: np.ndarray) -> pd.DataFrame:
        """Return percentile intervals. A missing value counts as lying beyond both limits."""
        failed, missing = np.isin(self.status, _FAILURES), np.isnan(self.values)
        lower, upper, sd = (np.full(estimate.size, x) for x in (-np.inf, np.inf, np.inf))
        if rank := math.floor(_TAIL * (self.status.size + 1)):
            lower = np.sort(np.where(missing, -np.inf, self.values), axis=0)[rank - 1]
            upper = np.sort(np.where(missing, np.inf, self.values), axis=0)[-rank]
        if len(fitted := self.values[~failed]) > 1:
            finite = np.isfinite(fitted).all(axis=0)
            sd[finite] = fitted[:, finite].std(axis=0, ddof=1)
        return summary_rows(self.names, estimate, sd, lower, upper)

    def summary(
        self, estimate: np.ndarray, on_boundary: tuple[float, float] = (0.0, math.inf)
    ) -> pd.DataFrame:
        """Return percentile intervals for the model of Li et al.

        The bootstrap fails for an estimate of 0 or infinity: every sample may repeat it. The
        interval for theta is then widened to cover `on_boundary`.
        """
        sd, lower, upper = self.percentiles(estimate)[["sd", "lower", "upper"]].to_numpy().T.copy()
        lower[0] = max(lower[0], 0.0)
        infinite = 1 + np.flatnonzero(np.isinf(estimate[1:]))
        lower[infinite], upper[infinite], sd[infinite] = -np.inf, np.inf, np.inf
        if estimate[0] in (0, math.inf):
            lower[0], upper[0] = min(lower[0], on_boundary[0]), max(upper[0], on_boundary[1])
            sd[0] = math.inf
        return summary_rows(self.names, estimate, sd, lower, upper)

    def dataset(self) -> xr.Dataset:
        """Return the replicates for a fit's trace."""
        return xr.Dataset(
            {
                "estimate": (("replicate", "parameter"), self.values),
                "status": ("replicate", self.status),
            },
            {"parameter": self.names},
            {"drawn": self.units},
        )

    def explain(self, summary: pd.DataFrame, remarks: Remarks) -> None:
        """Explain the intervals of `summary`, and report every replicate that was not ordinary."""
        if self.requested and summary.loc["theta", "estimate"] in (0, math.inf):
            remarks.warnings.append(
                "The bootstrap is not valid for an estimate on a boundary, so the interval for "
                "theta is widened. bk.maximum_likelihood gives a better one."
            )
        if self.explain_samples(remarks, "theta and the coefficients"):
            if self.enough:
                remarks.on_interval(summary.loc["theta"])
            self.explain_statuses(
                remarks,
                "They count as 0 or infinity in the intervals, and a single infinite value makes "
                "sd infinite.",
            )

    def explain_samples(self, remarks: Remarks, parameters: str) -> bool:
        """Say how many samples the intervals rest on. Returns whether any were asked for."""
        total = self.status.size
        if not self.requested:
            remarks.notes.append("No bootstrap was run, so there is no interval and no sd.")
            return False
        remarks.notes.append(
            f"The intervals for {parameters} are percentiles of {total:,} bootstrap samples of "
            f"{self.units}."
        )
        if not self.complete:
            remarks.warnings.append(
                f"Interrupted after {total:,} of {self.requested:,} bootstrap samples. The "
                "intervals use those."
            )
        if not self.enough:
            remarks.warnings.append(
                f"{total} bootstrap samples are too few for a 95% interval. Use at least "
                f"{_ENOUGH_REPLICATES}."
            )
        return True

    def explain_statuses(self, remarks: Remarks, on_boundary: str) -> None:
        """Report every replicate that was not an ordinary fit."""
        total = self.status.size
        counts = dict(zip(*np.unique(self.status, return_counts=True), strict=True))
        failures = {name: counts.pop(name) for name in _FAILURES if name in counts}
        counts.pop("ok", None)
        if failures:
            remarks.warnings.append(
                f"{sum(failures.values()):,} of {total:,} bootstrap fits failed "
                f"({_tally(failures)}). Each counts as lying beyond both limits, which widens "
                "the intervals; sd is that of the other fits."
            )
        if counts:
            remarks.notes.append(
                f"{sum(counts.values()):,} of {total:,} bootstrap fits ended on a boundary "
                f"({_tally(counts)}). {on_boundary}"
            )


def _tally(counts: dict[str, int]) -> str:
    return ", ".join(f"{name}: {count:,}" for name, count in counts.items())


def bootstrap_people(
    form: StandardForm,
    refit: Callable[[np.ndarray], Refit],
    samples: int,
    rng: np.random.Generator,
    report: Callable[[float], None],
) -> Replicates:
    """Call `refit` with how often each person is drawn. An interrupt keeps what is done."""
    people = form.outcome.size

    def replicate() -> tuple[np.ndarray, str]:
        weight = np.bincount(rng.integers(people, size=people), minlength=people).astype(float)
        return _replicate(form, refit, weight)

    return run_replicates(parameter_names(form), replicate, samples, report)


def run_replicates(
    names: list[str],
    replicate: Callable[[], tuple[np.ndarray, str]],
    samples: int,
    report: Callable[[float], None],
) -> Replicates:
    """Collect each replicate's estimates and status. An interrupt keeps what is done."""
    done: list[tuple[np.ndarray, str]] = []
    try:
        for _ in range(samples):
            done.append(replicate())
            report(len(done))
    except KeyboardInterrupt:
        pass
    values = np.array([values for values, _ in done]).reshape(-1, len(names))
    return Replicates(names, values, np.array([status for _, status in done], str), samples)


def _replicate(
    form: StandardForm, refit: Callable[[np.ndarray], Refit], weight: np.ndarray
) -> tuple[np.ndarray, str]:
    cases, nothing = weight @ form.outcome, np.full(len(form.coefficients) + 1, np.nan)
    if cases in (0, weight.size):
        return nothing, "only cases" if cases else "no cases"
    point, separated, failure = refit(weight)
    if failure:
        return nothing, failure
    values = user_values(form, point, separated)
    if values[0] in (0, math.inf):
        return values, "theta infinite" if values[0] else "theta 0"
    return values, "separation" if separated.any() else "ok"
