"""Read numbers that are written as text, under either decimal mark."""

import decimal
import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from berkson.data.cells import BLANKS, MISSING_MARK, as_text, by_row, distinct, is_numeric

# `read_table` leaves what it knows of the decimal mark in these entries of a table's attrs, for
# the columns that stay text. Without them a column is refused sooner, never read differently.
STATED_MARK, LIKELY_MARK = "berkson_stated_decimal", "berkson_likely_decimal"

_OTHER = {".": ",", ",": "."}
_UNDER_EITHER_MARK = r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}"
_TENS_OR_HUNDREDS, _PATTERN_CELLS = r"[+-]?[1-9][0-9]{1,2}", 3
_PLAIN = r"-?(?:0|[1-9][0-9]{0,14})(?:\.[0-9]+)?(?:[eE][+-][0-9]+)?"
_CODE = r"0[0-9]+|[0-9]+[eE][0-9]+|[0-9]{16,}"
_TO_ASCII = {
    **str.maketrans("\u2212\u2019\xa0\u2009\u202f", "-'   "),
    **{wide: wide - 0xFEE0 for wide in range(0xFF0B, 0xFF1A)},  # full-width digits and signs
}


class Numbers(NamedTuple):
    """A column read as numbers. The arrays have one entry a row."""

    values: np.ndarray  # NaN wherever one of the next three is set
    missing: np.ndarray
    unreadable: np.ndarray
    ambiguous: np.ndarray  # such as 1,234
    coded: np.ndarray  # spelled as a label would be, such as 01
    mark: str | None = None  # the decimal mark, if the column's own cells prove it
    spellings: int = 0  # how many distinct cells are numbers


def read_numbers(column: pd.Series) -> Numbers:
    """Read every cell that is a number, and say what the others are."""
    if is_numeric(column):
        values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
        nowhere = np.zeros(values.size, bool)
        return Numbers(values, np.isnan(values), nowhere, nowhere, nowhere)
    codes, cells = distinct(column)
    given: dict[int, float] = {}
    if not isinstance(cells.dtype, pd.StringDtype):
        given = {i: float(str(cell)) for i, cell in enumerate(cells) if _is_number(cell)}
        cells = ["0" if i in given else as_text(cell) for i, cell in enumerate(cells)]
    text = pd.Series(cells, dtype="str").str.strip(BLANKS)
    read = _read_text(text, column.attrs.get(STATED_MARK), column.attrs.get(LIKELY_MARK))
    read.values[list(given)] = list(given.values())
    return Numbers(
        by_row(read.values, codes, np.nan),
        by_row(read.missing, codes, True),
        by_row(read.unreadable, codes, False),
        by_row(read.ambiguous, codes, False),
        by_row(read.coded, codes, False),
        read.mark,
        int(np.sum(~np.isnan(read.values))),
    )


def plain_decimals(column: pd.Series) -> np.ndarray | None:
    """Read quickly a column of text that is all like 0.25 or 1e-05. Return None for any other."""
    cells = pa.array(column)  # pandas' own overhead would tell over thousands of columns
    if not pc.all(pc.match_substring_regex(cells, f"^{_PLAIN}$")).as_py():
        return None
    start = (cell or "" for cell in cells[:100].to_pylist())
    proven = any("." in cell and not re.fullmatch(_UNDER_EITHER_MARK, cell) for cell in start)
    return _to_floats(cells) if proven else None


def _to_floats(digits: pa.Array) -> np.ndarray:
    return np.array(digits.cast(pa.float64()))


def _is_number(cell: object) -> bool:
    kinds = int | float | np.integer | np.floating | decimal.Decimal
    return isinstance(cell, kinds) and not isinstance(cell, bool | np.timedelta64)


def _read_text(text: pd.Series, stated: str | None, likely: str | None) -> Numbers:
    foreign = ~text.str.isascii()
    if foreign.any():
        text = text.mask(foreign, text[foreign].str.translate(_TO_ASCII))

    def match(pattern: str) -> np.ndarray:
        return text.str.fullmatch(f"(?:{pattern})").to_numpy(dtype=bool)

    valid = {mark: match(_number_pattern(mark)) for mark in _OTHER}
    votes = {mark: np.sum(valid[mark] & ~valid[_OTHER[mark]]) for mark in _OTHER}
    proven = max(votes, key=votes.__getitem__) if any(votes.values()) else None
    known = stated or proven or likely
    mark = known or "."

    ambiguous = np.zeros(len(text), bool) if stated else match(_UNDER_EITHER_MARK)
    grouped = valid[mark] & text.str.contains(_OTHER[mark], regex=False).to_numpy(dtype=bool)
    # Whole numbers beside three decimals, and never one or two, look grouped whatever is likely.
    looks_grouped = min(ambiguous.sum(), match(_TENS_OR_HUNDREDS).sum()) >= _PATTERN_CELLS
    if proven or (known and not looks_grouped):
        # Among 0.5 and 0.7, a lone 1,234 may be a slip. Only 1,234.5 proves that commas group.
        ambiguous = ambiguous & grouped & ~np.any(grouped & ~ambiguous)

    readable = valid[mark] & ~ambiguous
    digits = text[readable]
    for separator in (_OTHER[mark], " ", "'"):
        if digits.str.contains(separator, regex=False).any():
            digits = digits.str.replace(separator, "", regex=False)
    if mark == ",":
        digits = digits.str.replace(",", ".", regex=False)
    values = np.full(len(text), np.nan)
    values[readable] = _to_floats(pa.array(digits))
    missing = match(MISSING_MARK)
    return Numbers(values, missing, ~valid[mark] & ~missing, ambiguous, match(_CODE), proven)


def _number_pattern(mark: str) -> str:
    grouped = "|".join(f"(?:[{separator}][0-9]{{3}})+" for separator in (_OTHER[mark], " ", "'"))
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{grouped}))"
    return f"[+-]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
