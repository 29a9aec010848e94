"""Remember where a table's rows stood in its file, so that messages can point there.

The table keeps pandas' usual index, so that it aligns with other tables. The file's numbering
travels in its attrs, as one string because pandas copies attrs deeply at every step.
"""

import json
import zlib

import numpy as np
import pandas as pd

from berkson.data.cells import is_numeric

_ATTRIBUTE = "berkson_file_rows"
_INDEX_PREFIX = "berkson:"
_COLUMNS_CHECKED = 20


def remember_rows(table: pd.DataFrame, numbers: np.ndarray, unit: str) -> None:
    """Record that the table's rows are the file's `unit` (such as "line") with these numbers."""
    skipped = np.diff(numbers, prepend=0) - 1
    gaps = np.flatnonzero(skipped)
    numeric = [j for j, (_, values) in enumerate(table.items()) if is_numeric(values)]
    checked = numeric[:_COLUMNS_CHECKED] or [0]
    record = [unit, gaps.tolist(), skipped[gaps].tolist(), checked, _checksum(table, checked)]
    table.attrs[_ATTRIBUTE] = json.dumps(record)


def row_names(table: pd.DataFrame) -> pd.Index:
    """Return the file's numbering, or the table's index if rows have been moved or changed."""
    if _ATTRIBUTE not in table.attrs:
        return table.index
    unit, gaps, skipped, checked, checksum = json.loads(table.attrs[_ATTRIBUTE])
    if max(checked) >= table.shape[1] or _checksum(table, checked) != checksum:
        return table.index
    steps = np.ones(len(table), np.int64)
    steps[gaps] += np.array(skipped, np.int64)
    return pd.Index(steps.cumsum(), name=_INDEX_PREFIX + unit)


def row_unit(index: pd.Index) -> str:
    """Return what to call an entry of an index that `row_names` gave."""
    name = str(index.name)
    return name.removeprefix(_INDEX_PREFIX) if name.startswith(_INDEX_PREFIX) else "row"


def _checksum(table: pd.DataFrame, positions: list[int]) -> int:
    checksum = 0
    for j in positions:
        values = table.iloc[:, j]
        if is_numeric(values):
            cells = values.to_numpy(dtype=float, na_value=np.nan).tobytes()
        else:
            cells = ascii(values.tolist()).encode()
        checksum = zlib.crc32(cells, checksum)
    return checksum
