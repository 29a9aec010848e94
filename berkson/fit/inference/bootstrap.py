"""The bootstrap, with every replicate accounted for."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from berkson.fit.inference.wald import summary_rows
from berkson.fit.progress import progress_bar
from berkson.models.display import Remarks

_TAIL = 0.025
# With fewer, under five replicates lie beyond each limit.
_ENOUGH_REPLICATES = 200


class Replicate(NamedTuple):
    """An estimator's result on one sample."""

    status: str
    estimates: np.ndarray | None = None  # None if it failed; NaN for one that is not determined


class Units(NamedTuple):
    """What is drawn with replacement."""

    words: str
    of_row: np.ndarray  # each row's unit, counted from 0
    pools: Sequence[np.ndarray]  # of units; a sample has as many from each as there are

    @classmethod
    def single_rows(cls, words: str, part: np.ndarray) -> "Units":
        """Return rows, drawn so as to keep the number in each part."""
        pools = [np.flatnonzero(part == each) for each in np.unique(part)]
        return cls(words, np.arange(part.size), pools)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Return a sample's rows, in their order."""
        drawn = np.concatenate(
            [pool[rng.integers(pool.size, size=pool.size)] for pool in self.pools]
        )
        times = np.bincount(drawn, minlength=drawn.size)
        return np.repeat(np.arange(self.of_row.size), times[self.of_row])


class Replicates(NamedTuple):
    """The estimates in each bootstrap sample. Those of a failure are NaN."""

    names: Sequence[str]
    values: np.ndarray  # (replicate, parameter)
    status: np.ndarray
    requested: int
    units: str

    @property
    def complete(self) -> bool:
        """Whether every replicate was run."""
        return self.status.size == self.requested

    @property
    def enough(self) -> bool:
        """Whether there are enough replicates for a 95% interval."""
        return self.status.size >= _ENOUGH_REPLICATES

    @property
    def failed(self) -> np.ndarray:
        """Whether each replicate gave no estimate."""
        return np.isnan(self.values).all(axis=1)

    def percentiles(self, estimate: np.ndarray) -> pd.DataFrame:
        """Return percentile intervals."""
        sd = np.full(estimate.size, np.inf)
        if len(fitted := self.values[~self.failed]) > 1:
            finite = np.isfinite(fitted).all(axis=0)
            sd[finite] = fitted[:, finite].std(axis=0, ddof=1)
        return summary_rows(self.names, estimate, sd, *percentile_limits(self.values))

    def dataset(self) -> xr.Dataset:
        """Return the replicates for a fit's trace."""
        return xr.Dataset(
            {
                "estimate": (("replicate", "parameter"), self.values),
                "status": ("replicate", self.status),
            },
            {"parameter": list(self.names)},
            {"drawn": self.units},
        )

    def interruption(self) -> list[str]:
        """Return a warning if Ctrl-C cut them short."""
        text = f"Interrupted after {self.status.size:,} of {self.requested:,} bootstrap samples."
        return [] if self.complete else [f"{text} The results use those."]

    def explain(self, remarks: Remarks) -> None:
        """Say what `percentiles` rest on, and report every replicate that was not ordinary."""
        total = self.status.size
        if not self.requested:
            remarks.notes.append("No bootstrap was run, so there is no interval and no sd.")
            return
        remarks.notes.append(
            f"The intervals for the outcome's parameters are percentiles of {total:,} bootstrap "
            f"samples of {self.units}."
        )
        remarks.warnings += self.interruption()
        if not self.enough:
            remarks.warnings.append(
                f"{total} bootstrap samples are too few for a 95% interval. Use at least "
                f"{_ENOUGH_REPLICATES}."
            )
        if (failures := self.status[self.failed]).size:
            remarks.warnings.append(
                f"{failures.size:,} of {total:,} bootstrap fits failed ({_tally(failures)}). Each "
                "counts as lying beyond both limits, which widens the intervals; sd is that of "
                "the other fits."
            )
        if (unusual := self.status[~self.failed & (self.status != "ok")]).size:
            remarks.notes.append(
                f"{unusual.size:,} of {total:,} bootstrap fits ended on a boundary "
                f"({_tally(unusual)}). An estimate on a limit, or an infinite one, counts at that "
                "value. One that a sample does not determine counts as lying beyond both limits. "
                "A single such value, or an infinite one, makes sd infinite."
            )


def percentile_limits(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return 95% limits along the first axis. A missing value counts as lying beyond both."""
    rank = math.floor(_TAIL * (len(values) + 1))
    if not rank:
        return np.full(values.shape[1:], -np.inf), np.full(values.shape[1:], np.inf)
    low, high = (np.sort(np.where(np.isnan(values), end, values), 0) for end in (-np.inf, np.inf))
    return low[rank - 1], high[-rank]


def _tally(statuses: np.ndarray) -> str:
    names, counts = np.unique_counts(statuses)
    return ", ".join(f"{name}: {count:,}" for name, count in zip(names, counts, strict=True))


def bootstrap(
    names: Sequence[str],
    refit: Callable[[np.ndarray], Replicate],
    units: Units,
    samples: int,
    rng: np.random.Generator,
    progressbar: bool,
) -> Replicates:
    """Call `refit` with each sample's rows. An interrupt keeps what is done."""
    done: list[Replicate] = []
    with progress_bar("Bootstrap", samples, progressbar) as report, suppress(KeyboardInterrupt):
        for _ in range(samples):
            done.append(refit(units.draw(rng)))
            report(len(done))
    values = np.full((len(done), len(names)), np.nan)
    for row, replicate in zip(values, done, strict=True):
        if replicate.estimates is not None:
            row[:] = replicate.estimates
    statuses = np.array([replicate.status for replicate in done], str)
    return Replicates(names, values, statuses, samples, units.words)
