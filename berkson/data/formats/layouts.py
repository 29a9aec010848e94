"""Text whose fields cannot simply be counted: aligned columns, and rows that have names."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from berkson.data.cells import without_accents
from berkson.data.errors import DataError

_IDENTIFIER = re.compile(
    r"^(id|n[or]?\b|num|subj|pers|pat|part|rec|obs|seq|row|ind|case|serial|code)|(id|n[or]|#)$"
)


def read_aligned(lines: list[str]) -> tuple[list[str], pa.Table] | None:
    """Cut lines, the first of which is the header, at the positions that are blank in all.

    Returns None unless that leaves each name above one column. The rows' names may lack one.
    """
    used = np.zeros(max(map(len, lines)) + 2, bool)
    for line in lines:
        used[1 : len(line) + 1] |= np.frombuffer(line.encode("utf-32-le"), np.uint32) != ord(" ")
    spans = np.flatnonzero(np.diff(used)).reshape(-1, 2).tolist()
    names = [lines[0][start:end].strip() for start, end in spans]
    if "" in names[1:] or any(" " in name for name in names):
        return None
    body = pa.array(lines[1:], pa.string())
    return names, pa.table({str(s[0]): pc.utf8_slice_codeunits(body, *s) for s in spans})


def has_row_names(
    names: Sequence[str], rows: Sequence[list[str]], line: str, separator: str
) -> bool:
    """Whether the header lacks a field for the rows' names, as R's write.table leaves it.

    `rows` are the first records below the header, and `line` is the first of them as written.
    """
    if any(len(row) != len(names) + 1 for row in rows):
        return False
    first = [row[0] for row in rows]
    if len(set(first)) < len(first):
        return False
    numbered = all(cell.isdigit() for cell in first)
    ends_empty = not any(row[-1].strip() for row in rows)
    # R quotes a row's name even if it is a number, and no other number.
    if line.startswith('"') and line.count('"') < 2 * sum(map(bool, rows[0])):
        return numbered or not ends_empty
    if not numbered or _IDENTIFIER.search(without_accents(names[0])):
        return False
    if ends_empty:
        raise DataError(
            "Each line has one more field than the header. Either the first holds the row's name, "
            "or the last is spare. In R, write the table with row.names=FALSE; otherwise put a "
            "separator at that end of the header."
        )
    return separator != ","  # where a decimal comma would also add a field
