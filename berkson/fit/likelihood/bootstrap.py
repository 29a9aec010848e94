"""Percentile intervals from resampling people, with every replicate accounted for."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from berkson.fit.likelihood.estimates import parameter_names, summary_rows, user_values
from berkson.fit.likelihood.problem import Problem
from berkson.fit.likelihood.remarks import Remarks

_TAIL = 0.025
# With fewer, under five replicates lie beyond each limit.
_ENOUGH_REPLICATES = 200
_FAILURES = ("no cases", "only cases", "theta not identified", "not converged")


class Refit(NamedTuple):
    """An estimator's result on one bootstrap sample."""

    point: np.ndarray
    separated: np.ndarray
    failure: str | None


class Replicates(NamedTuple):
    """Theta and the coefficients in each bootstrap sample. Those of a failure are NaN."""

    problem: Problem
    values: np.ndarray
    status: np.ndarray
    requested: int

    @property
    def complete(self) -> bool:
        """Whether every replicate was run."""
        return self.status.size == self.requested

    def summary(
        self, estimate: np.ndarray, on_boundary: tuple[float, float] = (0.0, math.inf)
    ) -> pd.DataFrame:
        """Return percentile intervals. A failure counts as lying beyond both limits.

        The bootstrap fails for an estimate of 0 or infinity: every sample may repeat it. The
        interval for theta is then widened to cover `on_boundary`.
        """
        failed, count = np.isin(self.status, _FAILURES), self.status.size
        lower, upper, sd = (np.full(estimate.size, x) for x in (-np.inf, np.inf, np.inf))
        if rank := math.floor(_TAIL * (count + 1)):
            lower = np.sort(np.where(failed[:, None], -np.inf, self.values), axis=0)[rank - 1]
            upper = np.sort(np.where(failed[:, None], np.inf, self.values), axis=0)[-rank]
        lower[0] = max(lower[0], 0.0)
        if len(fitted := self.values[~failed]) > 1:
            finite = np.isfinite(fitted).all(axis=0)
            sd[finite] = fitted[:, finite].std(axis=0, ddof=1)
        infinite = 1 + np.flatnonzero(np.isinf(estimate[1:]))
        lower[infinite], upper[infinite], sd[infinite] = -np.inf, np.inf, np.inf
        if estimate[0] in (0, math.inf):
            lower[0], upper[0] = min(lower[0], on_boundary[0]), max(upper[0], on_boundary[1])
            sd[0] = math.inf
        return summary_rows(parameter_names(self.problem), estimate, sd, lower, upper)

    def dataset(self) -> xr.Dataset:
        """Return the replicates for a fit's trace."""
        return xr.Dataset(
            {
                "estimate": (("replicate", "parameter"), self.values),
                "status": ("replicate", self.status),
            },
            {"parameter": parameter_names(self.problem)},
        )

    def explain(self, summary: pd.DataFrame, remarks: Remarks) -> None:
        """Explain the intervals, and report every replicate that was not an ordinary fit."""
        total = self.status.size
        if not self.requested:
            remarks.notes.append("No bootstrap was run, so there is no interval and no sd.")
            return
        remarks.notes.append(
            f"The intervals for theta and the coefficients are percentiles of {total:,} bootstrap "
            "samples of people."
        )
        if summary.loc["theta", "estimate"] in (0, math.inf):
            remarks.warnings.append(
                "The bootstrap is not valid for an estimate on a boundary, so the interval for "
                "theta is widened. bk.maximum_likelihood gives a better one."
            )
        if not self.complete:
            remarks.warnings.append(
                f"Interrupted after {total:,} of {self.requested:,} bootstrap samples. The "
                "intervals use those."
            )
        if total < _ENOUGH_REPLICATES:
            remarks.warnings.append(
                f"{total} bootstrap samples are too few for a 95% interval. Use at least "
                f"{_ENOUGH_REPLICATES}."
            )
        else:
            remarks.on_interval(summary.loc["theta"])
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
                f"({_tally(counts)}). They count as 0 or infinity in the intervals, and a single "
                "infinite value makes sd infinite."
            )


def _tally(counts: dict[str, int]) -> str:
    return ", ".join(f"{name}: {count:,}" for name, count in counts.items())


def bootstrap_people(
    problem: Problem,
    refit: Callable[[np.ndarray], Refit],
    samples: int,
    rng: np.random.Generator,
    report: Callable[[float], None],
) -> Replicates:
    """Call `refit` with how often each person is drawn. An interrupt keeps what is done."""
    people, size = problem.outcome.size, len(problem.coefficients) + 1
    done: list[tuple[np.ndarray, str]] = []
    try:
        for _ in range(samples):
            weight = np.bincount(rng.integers(people, size=people), minlength=people).astype(float)
            done.append(_replicate(problem, refit, weight))
            report(len(done))
    except KeyboardInterrupt:
        pass
    values = np.array([values for values, _ in done]).reshape(-1, size)
    return Replicates(problem, values, np.array([status for _, status in done], str), samples)


def _replicate(
    problem: Problem, refit: Callable[[np.ndarray], Refit], weight: np.ndarray
) -> tuple[np.ndarray, str]:
    cases, nothing = weight @ problem.outcome, np.full(len(problem.coefficients) + 1, np.nan)
    if cases in (0, weight.size):
        return nothing, "only cases" if cases else "no cases"
    point, separated, failure = refit(weight)
    if failure:
        return nothing, failure
    values = user_values(problem, point, separated)
    if values[0] in (0, math.inf):
        return values, "theta infinite" if values[0] else "theta 0"
    return values, "separation" if separated.any() else "ok"
