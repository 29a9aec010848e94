"""Make a table of the untyped cells of a text file or a worksheet."""

import re
from collections.abc import Mapping, Sequence
from statistics import median_low
from typing import NamedTuple

import numpy as np
import pandas as pd

from berkson.data.cells import as_text
from berkson.data.columns import listed
from berkson.data.errors import DataError
from berkson.data.spelled_numbers import (
    LIKELY_MARK,
    STATED_MARK,
    Numbers,
    plain_decimals,
    read_numbers,
)

HEAD_ROWS = 100  # how far down the header is looked for
_NUMBER_LIKE = re.compile(r"[-+]?[.,]?[0-9][0-9.,' \xa0\u202f]*([eE][-+]?[0-9]+)?")
_MANY_VALUES = 100


class Grid(NamedTuple):
    """A file's cells below the header."""

    names: list[str]
    columns: list[pd.Series]  # null where a cell is empty
    rows: np.ndarray  # each row's number in the file
    unit: str  # what the file's user calls a row
    typed: bool = False  # whether the format gives each column a type
    likely_mark: str | None = None
    value_labels: Mapping[int, Mapping[object, str]] = {}  # by the column's position


def choose_table[T](tables: Mapping[str, T], name: str | None, noun: str) -> T:
    """Return the only table of a file, or the one that is named."""
    for title, table in tables.items():
        if as_text(title).casefold() == as_text(name).casefold() if name else len(tables) == 1:
            return table
    titles = listed(list(tables), 30)
    if name:
        raise DataError(f"It has no {noun} {name!r}. Give sheet= (--sheet) as one of: {titles}.")
    raise DataError(f"Several {noun}s could hold the data: {titles}. Give sheet= (--sheet).")


def is_number_like(cell: str) -> bool:
    """Whether a cell looks like a number under any convention."""
    return bool(_NUMBER_LIKE.fullmatch(cell))


def find_header(head: Mapping[int, Sequence[object]], stated: int | None) -> int:
    """Return the number of the row that names the columns, among a file's first rows.

    Down to the first full row of data, it is the wide row free of numbers that has the most
    different words. Titles, notes, group headings and units all have fewer.
    """
    rows = {
        number: filled
        for number, row in head.items()
        if (filled := [text for cell in row if cell is not None and (text := as_text(cell))])
    }
    if stated is not None:
        if stated not in rows:
            raise DataError(f"Row {stated}, given as header_row= (--header-row), is empty.")
        return stated
    if not rows:
        raise DataError("It is empty. Export it again.")
    usual = median_low(map(len, rows.values()))
    merit = {}
    for number, cells in rows.items():
        names = [cell for cell in cells if not (is_number_like(cell) or cell in ("NA", "."))]
        merit[number] = (len(cells) > usual / 2, len(names) == len(cells), len(set(names)))
        if len(names) < len(cells) and len(cells) >= usual and len(cells) > 2:
            break
    return max(merit, key=merit.__getitem__)


def without_empty_rows(grid: Grid) -> Grid:
    """Remove the rows that hold nothing, and the nameless columns that hold nothing."""
    filled = np.zeros(grid.rows.size, bool)
    names, columns = [], []
    for j, (name, values) in enumerate(zip(grid.names, grid.columns, strict=True)):
        present = values.notna().to_numpy()
        filled |= present
        if name or present.any():
            names.append(name or f"Unnamed: {j}")
            columns.append(values)
    if not filled.all():
        columns = [values[filled].reset_index(drop=True) for values in columns]
    return grid._replace(names=names, columns=columns, rows=grid.rows[filled])


def convert_numbers(grid: Grid, decimal: str | None) -> dict[str, str]:
    """Turn into numbers, in place, the columns that lose nothing by it.

    The rest stay text, and are judged only if a model uses them. Returns the attrs that record
    what is known of the decimal mark.
    """
    columns, undecided = grid.columns, {}
    proofs = {".": 0, ",": 0}  # how many columns prove each mark
    known = {STATED_MARK: decimal} if decimal else {}

    def convert(j: int, cells: pd.Series) -> Numbers:
        cells.attrs = known
        read = read_numbers(cells)
        # A worksheet's column may mix true numbers with text, and then stays mixed.
        columns[j] = _as_numbers(read) if _loses_nothing(read) else cells.infer_objects()
        return read

    for j, cells in enumerate(columns):
        if decimal != "," and (values := _measurements(cells)) is not None:
            columns[j] = pd.Series(values, copy=False)
            proofs["."] += 1
            continue
        read = convert(j, cells)
        if read.mark and not read.unreadable.any():
            proofs[read.mark] += 1
        if read.ambiguous.any():
            undecided[j] = cells
    proven = [mark for mark, count in proofs.items() if count]
    # In a comma-separated file, a list such as "1,2" would pass for proof of a decimal comma.
    if len(proven) == 1 and grid.likely_mark in (None, proven[0]):
        known[LIKELY_MARK] = proven[0]
    elif grid.likely_mark and (not proven or proofs["."] > proofs[","]):
        known[LIKELY_MARK] = grid.likely_mark
    for j, cells in undecided.items():
        convert(j, cells)
    return known


def _measurements(column: pd.Series) -> np.ndarray | None:
    """Take a short cut for the columns that cost most: plain decimals, nearly all different."""
    if column.dtype != "str" or column.head(2 * _MANY_VALUES).nunique() <= _MANY_VALUES:
        return None
    values = plain_decimals(column)
    return values if values is not None and _too_many(np.unique(values).size, values) else None


def _too_many(count: int, values: np.ndarray) -> bool:
    """Whether a column has too many different values to be labels."""
    return count > max(_MANY_VALUES, values.size / 2)


def _loses_nothing(read: Numbers) -> bool:
    if read.unreadable.any() or read.ambiguous.any() or read.coded.any():
        return False
    if _too_many(read.spellings, read.values):
        return True
    return pd.unique(read.values[~read.missing]).size >= read.spellings  # 1.1 is not 1.10


def _as_numbers(read: Numbers) -> pd.Series:
    values = read.values
    whole = np.all(np.abs(values) < 2**53) and np.all(values == np.round(values))
    return pd.Series(values.astype(np.int64) if whole else values, copy=False)
