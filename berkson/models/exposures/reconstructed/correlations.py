"""Correlations that come as a table of their own, one row a stratum."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from berkson.data.cells import as_text
from berkson.data.columns import column, listed, matching_columns, numbers, refuse_rows
from berkson.data.errors import DataError, ModelError
from berkson.data.file_rows import row_names
from berkson.data.labels import label_key, labels
from berkson.data.spelled_numbers import read_numbers


@dataclass(frozen=True, repr=False)
class StratumCorrelations(Mapping[str, tuple[float, float]]):
    """An unchangeable mapping from a stratum's label to the ends of its correlation's range."""

    rows: tuple[tuple[str, tuple[float, float]], ...]

    def __getitem__(self, label: str) -> tuple[float, float]:
        return dict(self.rows)[label]

    def __iter__(self) -> Iterator[str]:
        return (label for label, _ in self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return repr(dict(self.rows))

    def refuse_lookalikes(self, stratum: str) -> None:
        """Raise a DataError if labels such as 1.1 and 1.10 are to be matched with numbers."""
        keys = read_numbers(pd.Series(list(self), dtype="str")).values
        alike = pd.Series(keys).duplicated(keep=False).to_numpy() & (keys % 1 > 0)
        if alike.any():
            raise DataError(
                f"The correlation table tells apart {listed(list(compress(self, alike)))}, but the "
                f"cohort's column {stratum!r} holds numbers, which cannot. Put a letter before "
                "the labels in both."
            )

    def ranges(self, strata: tuple[str, ...], similar: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the lower and upper ends for these strata."""
        table = dict(self.rows)
        if similar == "merge":
            merged: dict[str, set[tuple[float, float]]] = {}
            for label, span in self.rows:
                merged.setdefault(label_key(label), set()).add(span)
            for stratum in strata:
                if len(spans := merged.get(label_key(stratum), set())) == 1:
                    (table[stratum],) = spans
        if absent := [stratum for stratum in strata if stratum not in table]:
            spare = sorted(table.keys() - set(strata))
            raise DataError(
                f"The correlation table gives nothing for the strata {listed(absent)}. Add them, "
                "spelled as in the cohort."
                + (f" It has {listed(spare)}, which no exposed person is in." if spare else "")
            )
        low, high = np.array([table[stratum] for stratum in strata]).T
        return low.copy(), high.copy()


def correlations(values: pd.Series) -> np.ndarray:
    """Return a column of correlations as floats."""
    rho = numbers(values)
    refuse_rows(
        values, (rho < 0) | (rho > 1), "has correlations outside [0, 1]", "Write 40% as 0.4."
    )
    return rho


def stratum_correlations(
    given: pd.DataFrame | Mapping, stratum: str | None, chosen: tuple[str, ...] = ()
) -> StratumCorrelations:
    """Check a table, or a mapping from strata to numbers or pairs, and freeze it.

    `chosen` names the columns of correlations, for a table that has others.
    """
    if stratum is None:
        raise ModelError(
            "Correlations by stratum need the cohort's stratum column. Give stratum= (--stratum)."
        )
    if isinstance(given, StratumCorrelations):
        return given
    table = given if isinstance(given, pd.DataFrame) else _as_table(given, stratum)
    try:
        return _from_table(table, stratum, chosen)
    except DataError as error:
        # missing="drop" is for the cohort's rows.
        text = str(error).partition(", or leave those rows out")[0].removesuffix(".")
        raise DataError(f"In the correlation table: {text}.") from None


def _as_table(given: Mapping, stratum: str) -> pd.DataFrame:
    rows: list[Any] = []
    for label, value in given.items():
        span = value if isinstance(value, tuple | list) else (value, value)
        if len(span) != 2:
            raise ModelError(
                f"The correlation of stratum {label!r} must be a number or a (low, high) pair."
            )
        rows.append((label, *span))
    index = [as_text(label) for label in given]
    return pd.DataFrame(rows, index, [stratum, f"{stratum}: low", f"{stratum}: high"], object)


def _from_table(table: pd.DataFrame, stratum: str, chosen: tuple[str, ...]) -> StratumCorrelations:
    if table.index.name is not None and not matching_columns(table, stratum):
        table = table.reset_index()
    table = table.set_axis(row_names(table))
    names = column(table, stratum, "stratum")
    (position,) = matching_columns(table, stratum)
    others = [values for j, (_, values) in enumerate(table.items()) if j != position]
    others = [column(table, name, "correlation") for name in chosen] or others
    read = [read_numbers(values) for values in others]
    # A column of notes holds no number. An empty column may be an end that is not filled in.
    used = [j for j, r in enumerate(read) if r.missing.all() or not all(r.missing | r.unreadable)]
    if chosen:
        used = list(range(len(chosen)))
    elif len(used) > 2:
        used = [j for j in used if not read[j].missing.all()]
    if len(used) not in (1, 2) or table.empty:
        raise DataError(
            "Beside the strata it must have one column of correlations, or two for the lower and "
            f"upper ends, and it has {listed([others[j].name for j in used]) or 'none'}. "
            "Pass only those columns (name them with --correlation LOW,HIGH)."
        )
    # A stratum of unexposed people needs no correlation.
    filled = ~(read[used[0]].missing & read[used[-1]].missing)
    names, low_column = names[filled], others[used[0]][filled]
    codes, strata = labels(names, places=True, similar="distinct")
    repeated = np.bincount(codes, minlength=1)[codes] > 1
    refuse_rows(names, repeated, "repeats a stratum", "Give each stratum one row.")
    low, high = correlations(low_column), correlations(others[used[-1]][filled])
    refuse_rows(
        low_column,
        low > high,
        f"is above {others[used[-1]].name!r}, so the range runs backwards",
        "Give the lower end first.",
    )
    rows = (
        (strata[code], (a, b))
        for code, a, b in zip(codes, low.tolist(), high.tolist(), strict=True)
    )
    return StratumCorrelations(tuple(sorted(rows)))
