"""Summarise the fits, judge them against the bar, and write the page's table."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.coverage.designs import DESIGNS

START, END = "<!-- table start -->", "<!-- table end -->"
RECOMMENDED_COVERS = (0.92, 0.98)
LEAST_COVERAGE, LEAST_WARNED = 0.90, 0.90  # any other method must reach one of these
MISSES = "**misses**"
_HEADER = ("design", "method", "fits", "median bias", "coverage", "median length", "warned", "bar")


class Row(NamedTuple):
    """One analysis of one design. Its statistics are of the fits that gave a result."""

    analysis: str
    recommended: bool
    data_sets: int
    fits: int
    bias: float
    coverage: float
    length: float
    warned: float

    @property
    def meets_bar(self) -> bool:
        """Whether it covers, or else says that it does not."""
        if self.recommended:
            low, high = RECOMMENDED_COVERS
            return low <= self.coverage <= high and self.fits >= low * self.data_sets
        return self.coverage >= LEAST_COVERAGE or self.warned >= LEAST_WARNED


def summarise(name: str, fits: pd.DataFrame) -> list[Row]:
    """Return a row for each analysis among a design's fits."""
    design, rows = DESIGNS[name], []
    for title, tried in fits.groupby("analysis", sort=False):
        fitted = tried[tried["status"] != "failed"]
        lower, upper = fitted["lower"], fitted["upper"]
        rows.append(
            Row(
                title,
                title == design.analyses[0].title,
                len(tried),
                len(fitted),
                fitted["estimate"].median() - design.theta,
                ((lower <= design.theta) & (design.theta <= upper)).mean(),
                (upper - lower).fillna(np.inf).median(),
                fitted["warned"].mean(),
            )
        )
    return rows


def lines(name: str, rows: list[Row]) -> list[str]:
    """Return a design's lines of the table."""

    def written(value: float, form: str) -> str:
        return "-" if np.isnan(value) else format(value, form)

    return [
        _line(
            name,
            row.analysis + " (recommended)" * row.recommended,
            row.fits if row.fits == row.data_sets else f"{row.fits} of {row.data_sets}",
            written(row.bias, "+.2f"),
            written(row.coverage, ".1%"),
            written(row.length, ".3g"),
            written(row.warned, ".1%"),
            "meets" if row.meets_bar else MISSES,
        )
        for row in rows
    ]


def _line(*cells: object) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def update(page: Path, new: Mapping[str, list[str]]) -> None:
    """Replace these designs' lines between the page's markers, and keep the other designs'."""
    before, _, rest = page.read_text("utf-8").partition(START)
    old, found, after = rest.partition(END)
    if not found:
        raise SystemExit(f"{page} lacks the lines {START} and {END}.")
    table = [_line(*_HEADER), _line(*["---"] * 2, *["---:"] * 5, "---")]
    for name in DESIGNS:
        table += new.get(
            name, [line for line in old.splitlines() if line.startswith(f"| {name} |")]
        )
    page.write_text("\n".join([before + START, "", *table, "", END + after]), "utf-8")
