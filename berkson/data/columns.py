"""Take checked columns out of a table."""

from difflib import get_close_matches

import numpy as np
import pandas as pd

from berkson.data.errors import DataError

_ROWS_SHOWN = 5


def column(table: pd.DataFrame, name: str, role: str) -> pd.Series:
    """Return the column `name`, which the model uses as its `role`."""
    if name not in table.columns:
        names = [str(other) for other in table.columns]
        close = get_close_matches(name, names, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else "Check the spelling."
        raise DataError(
            f"The {role} column {name!r} is not in the data. {hint} "
            f"The columns are: {', '.join(names[:30])}."
        )
    values = table[name]
    if isinstance(values, pd.DataFrame):
        raise DataError(f"Several columns are called {name!r}. Rename all but one.")
    return values


def refuse_rows(values: pd.Series, at_fault: np.ndarray, problem: str, remedy: str) -> None:
    """Raise a DataError that names the column and the first rows at fault, if there are any."""
    count = int(np.sum(at_fault))
    if not count:
        return
    first = values[np.asarray(at_fault)].head(_ROWS_SHOWN)
    shown = ", ".join(f"row {row} ({value})" for row, value in first.items())
    more = f" and {count - len(first)} more" if count > len(first) else ""
    raise DataError(f"Column {values.name!r} {problem}: {shown}{more}. {remedy}")


def refuse_missing(values: pd.Series) -> None:
    """Raise a DataError if any value is missing."""
    refuse_rows(
        values, values.isna().to_numpy(), "has missing values", "Fill them in or remove the rows."
    )


def numbers(values: pd.Series) -> np.ndarray:
    """Return the values as finite floats."""
    refuse_missing(values)
    parsed = pd.to_numeric(values, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    refuse_rows(
        values, ~np.isfinite(parsed), "holds values that are not finite numbers", "Correct them."
    )
    return parsed


def binary(values: pd.Series) -> np.ndarray:
    """Return an outcome as floats: 1 for a case, 0 otherwise."""
    refuse_missing(values)
    parsed = pd.to_numeric(values, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    refuse_rows(
        values,
        (parsed != 0) & (parsed != 1),
        "is not a binary outcome",
        "Code cases as 1 and everyone else as 0.",
    )
    return parsed


def labels(values: pd.Series) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return each row's index into the sorted labels, and those labels as text."""
    refuse_missing(values)
    codes, levels = pd.factorize(values, sort=True)
    return codes.astype(np.int64), tuple(str(level) for level in levels)
