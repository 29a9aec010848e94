"""Read an Excel workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from berkson.data.cells import BLANKS, as_text
from berkson.data.columns import listed
from berkson.data.errors import DataError
from berkson.data.formats.grid import HEAD_ROWS, Grid, find_header, is_number_like
from berkson.data.formats.optional import require
from berkson.data.limits import refuse_oversize


def read_excel(content: bytes, sheet: str | None, header_row: int | None) -> Grid:
    """Take the cells of one worksheet. Formulas give the values that Excel last saved."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        refuse_oversize(bytes=sum(member.file_size for member in archive.infolist()))
        if not any(name.startswith("xl/") and name.endswith(".xml") for name in archive.namelist()):
            raise DataError(
                "It is a zip archive, not an xlsx workbook. Unpack it, or save it as xlsx or CSV."
            )
    openpyxl = require("openpyxl", "Excel files")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        book = openpyxl.load_workbook(
            io.BytesIO(content), read_only=True, data_only=True, keep_links=False
        )
        try:
            return _grid(_choose_sheet(book.worksheets, sheet), header_row)
        finally:
            book.close()


def _choose_sheet(sheets: list[Any], name: str | None) -> Any:
    if name is not None:
        for sheet in sheets:
            if as_text(sheet.title).casefold() == as_text(name).casefold():
                return sheet
        titles = listed([sheet.title for sheet in sheets], 30)
        raise DataError(f"It has no sheet {name!r}. Give sheet= (--sheet) as one of: {titles}.")
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    tables = [sheet for sheet in visible if len(visible) == 1 or _holds_table(sheet)]
    if len(tables) != 1:
        titles = listed([sheet.title for sheet in tables or visible], 30)
        raise DataError(f"Several sheets could hold the data: {titles}. Give sheet= (--sheet).")
    return tables[0]


def _holds_table(sheet: Any) -> bool:
    """Whether a sheet has several rows of several cells with numbers among them, unlike notes."""
    rows = (
        [as_text(cell) for cell in row if cell is not None]
        for _, row in islice(_rows(sheet), HEAD_ROWS)
    )
    return sum(len(row) > 1 and any(map(is_number_like, row)) for row in rows) > 1


def _rows(sheet: Any) -> Iterator[tuple[int, list[object]]]:
    """Yield the rows that hold anything, with their numbers."""
    sheet.reset_dimensions()  # some programs state them wrongly
    width = 0
    for number, cells in enumerate(sheet.iter_rows(min_row=1, min_col=1), 1):
        width = max(width, len(cells))
        refuse_oversize(rows=number, columns=width)
        row = [_value(cell) for cell in cells]
        while row and row[-1] is None:
            row.pop()
        if row:
            yield number, row


def _value(cell: Any) -> object:
    value = cell.value
    if isinstance(value, str):
        return value.strip(BLANKS) or None
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # the user sees 01
    return value


def _grid(sheet: Any, header_row: int | None) -> Grid:
    rows = (row for row in _rows(sheet) if row[0] >= (header_row or 1))
    head = dict(islice(rows, HEAD_ROWS))
    header = find_header(head, header_row)
    body = {number: row for number, row in chain(head.items(), rows) if number > header}
    width = max(map(len, [head[header], *body.values()]))

    def cell(row: list[object], j: int) -> object:
        return row[j] if j < len(row) else None

    titles = (cell(head[header], j) for j in range(width))
    return Grid(
        ["" if title is None else as_text(title) for title in titles],
        [pd.Series([cell(row, j) for row in body.values()], dtype=object) for j in range(width)],
        np.array(list(body), np.int64),
        "sheet row",
    )
