"""Find a table's columns, take numbers out of them, and name the rows at fault."""

import re
import weakref
from difflib import get_close_matches

import numpy as np
import pandas as pd

from berkson.data.cells import (
    SPREADSHEET_ERROR,
    UNCALCULATED,
    as_text,
    by_row,
    distinct,
    without_accents,
)
from berkson.data.dates import holds_dates
from berkson.data.errors import DataError
from berkson.data.file_rows import row_unit
from berkson.data.spelled_numbers import Numbers, read_numbers

STRAY_ROWS = "Delete any row of units, totals or notes."
_ROWS_SHOWN, _COLUMNS_SHOWN, _LETTERS_SHOWN = 5, 30, 60
# For each living index of columns, by its id: the positions of each name, and of each name's key.
_POSITIONS: dict[int, tuple[dict[object, list[int]], dict[str, list[int]]]] = {}


def require_table(data: object) -> None:
    """Raise a DataError unless this is a DataFrame with rows."""
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            f"data must be a pandas DataFrame, not a {type(data).__name__}. "
            "Read a file with bk.read_table(path)."
        )
    if data.empty:
        raise DataError("The data have no rows. Check the file and any filter applied to it.")


def matching_columns(table: pd.DataFrame, name: str) -> list[int]:
    """Return the positions of the columns called `name`, or failing that, nearly so."""
    names = table.columns
    if id(names) not in _POSITIONS:  # an index cannot change, so it is gone through once
        exact: dict[object, list[int]] = {}
        near: dict[str, list[int]] = {}
        for j, other in enumerate(names):
            exact.setdefault(other, []).append(j)
            near.setdefault(_name_key(other), []).append(j)
        near.pop("", None)
        _POSITIONS[id(names)] = exact, near
        weakref.finalize(names, _POSITIONS.pop, id(names), None)
    exact, near = _POSITIONS[id(names)]
    return list(exact.get(name) or near.get(_name_key(name), []))


def _name_key(name: object) -> str:
    """Ignore letter case, accents and what parts words; but dose_1_1 is not dose_11."""
    words = re.sub(r"[\s._()\[\]]+|-(?=\w)", " ", without_accents(as_text(name)))
    return re.sub(r"(?<![0-9]) | (?![0-9])", "", words)


def column(table: pd.DataFrame, name: str, role: str) -> pd.Series:
    """Return the column `name`, which the model uses as its `role`."""
    found = matching_columns(table, name)
    if len(found) == 1:
        return table.iloc[:, found[0]]
    if found:
        raise DataError(
            f"Several columns could be the {role} {name!r}: "
            f"{listed([table.columns[j] for j in found])}. Rename all but one."
        )
    names = [str(other) for other in table.columns]
    if not names:
        raise DataError(f"The {role} {name!r} is needed, and no data were given. Give its values.")
    close = get_close_matches(name, names, n=1)
    option = "separator= (--separator)" if len(names) == 1 else "header_row= (--header-row)"
    hint = f"Did you mean {close[0]!r}?" if close else "Check the spelling."
    raise DataError(
        f"The {role} column {name!r} is not in the data. {hint} The columns are: "
        f"{listed(names, _COLUMNS_SHOWN)}."
        + ("" if close else f" If these are not the names, read the file with {option}.")
    )


def shown(cell: object) -> str:
    """Quote a cell for a message, with control characters escaped."""
    if isinstance(cell, str):
        return repr(cell[:_LETTERS_SHOWN] + ("..." if len(cell) > _LETTERS_SHOWN else ""))
    return "empty" if pd.isna(cell) is True else as_text(cell)[:_LETTERS_SHOWN]


def listed(cells: list, most: int = _ROWS_SHOWN) -> str:
    """Quote the first few cells for a message."""
    more = f" and {len(cells) - most:,} more" if len(cells) > most else ""
    return ", ".join(map(shown, cells[:most])) + more


def refuse_rows(values: pd.Series, at_fault: np.ndarray, problem: str, remedy: str) -> None:
    """Raise a DataError that names the column and the first rows at fault, if there are any."""
    rows = np.flatnonzero(at_fault)
    if not rows.size:
        return
    unit, first = row_unit(values.index), values.iloc[rows[:_ROWS_SHOWN]]
    where = ", ".join(f"{unit} {row} ({shown(cell)})" for row, cell in first.items())
    more = f" and {rows.size - len(first):,} more" if rows.size > len(first) else ""
    raise DataError(f"Column {values.name!r} {problem}: {where}{more}. {remedy}")


def refuse_missing(values: pd.Series, missing: np.ndarray) -> None:
    """Raise a DataError if any value is missing."""
    refuse_rows(
        values,
        missing,
        "has missing values",
        "Fill them in, or leave those rows out with missing='drop' in bk.Model (--missing drop).",
    )


def refuse_spreadsheet_errors(values: pd.Series) -> None:
    """Raise a DataError if any cell is a spreadsheet's error, or a formula without a value."""
    codes, cells = distinct(values)
    texts = [as_text(cell) for cell in cells]
    refuse_rows(
        values,
        by_row([text == UNCALCULATED for text in texts], codes, False),
        "has formulas whose values were never saved",
        "Open the workbook in Excel or LibreOffice, recalculate it and save it.",
    )
    refuse_rows(
        values,
        by_row([bool(re.fullmatch(SPREADSHEET_ERROR, text)) for text in texts], codes, False),
        "holds spreadsheet errors",
        "Correct them in the workbook. If they mean missing, list them in missing_values= of "
        "bk.read_table (--missing-value).",
    )


def refuse_dates(values: pd.Series, alternative: str = "") -> None:
    """Raise a DataError if a column holds dates, however they are written."""
    if holds_dates(values):
        raise DataError(
            f"Column {values.name!r} holds dates or times: {listed(list(distinct(values)[1]), 3)}. "
            f"Make a number of it, such as age, a year or years of follow-up.{alternative} If "
            "these are amounts that only look like dates, change their unit."
        )


def numbers(values: pd.Series) -> np.ndarray:
    """Return the values as finite floats."""
    refuse_dates(values)
    return checked_numbers(values, read_numbers(values))


def checked_numbers(values: pd.Series, read: Numbers, alternative: str = "") -> np.ndarray:
    """Return a column's numbers if every cell is one, and otherwise say why not."""
    if read.unreadable.any():
        refuse_spreadsheet_errors(values)
        stray = values[read.unreadable].astype(object).map(as_text).astype("str")
        limits = read.unreadable.copy()
        limits[read.unreadable] = stray.str.match("[<>\u2264\u2265]")
        refuse_rows(
            values,
            limits,
            "gives limits in place of values",
            "A detection limit is not a value. Replace each with the value that your protocol "
            "assigns, or list it in missing_values= of bk.read_table (--missing-value)."
            + alternative,
        )
        refuse_rows(
            values,
            read.unreadable,
            "holds text that is not a number",
            "Correct it, keeping to one decimal mark. If it marks a missing value, list it in "
            f"missing_values= of bk.read_table (--missing-value). {STRAY_ROWS}{alternative}",
        )
    refuse_rows(
        values,
        read.ambiguous,
        "has numbers whose separator could mark either decimals or thousands",
        "Give the decimal mark as decimal='.' or decimal=',' in bk.read_table (--decimal), or "
        "convert the column to numbers.",
    )
    refuse_missing(values, read.missing)
    refuse_rows(values, ~np.isfinite(read.values), "has infinite values", "Correct them.")
    return read.values
