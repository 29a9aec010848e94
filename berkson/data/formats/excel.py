"""Read an Excel workbook, as xlsx or as the older xls."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from berkson.data.cells import BLANKS, UNCALCULATED, as_text
from berkson.data.errors import DataError
from berkson.data.formats.grid import HEAD_ROWS, Grid, choose_table, find_header, is_number_like
from berkson.data.formats.optional import require
from berkson.data.limits import refuse_oversize

type Rows = Iterator[tuple[int, list[object]]]  # each with its number, which counts from 1
type Merged = Iterable[tuple[int, int, int]]  # first row, last row and first column, from 1

# When it streams a sheet, openpyxl tells of neither of these.
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z0-9:]+)"')
_FORMULA = re.compile(rb'<c r="([A-Z]+[0-9]+)"([^>]*)><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v>([^<]+))?')


class _Sheet(NamedTuple):
    title: str
    visible: bool
    rows: Callable[[], Rows]


def read_xlsx(content: bytes, sheet: str | None, header_row: int | None) -> Grid:
    """Take the cells of one worksheet. Formulas give the values that Excel last saved."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        refuse_oversize(bytes=sum(member.file_size for member in archive.infolist()))
        parts = [name for name in archive.namelist() if re.fullmatch(r"xl/.*\.xml", name)]
        if not parts:
            raise DataError(
                "It is a zip archive, not an xlsx workbook. Unpack it, or save it as xlsx or CSV."
            )
        # A program that cannot calculate stores 0 for each formula, and asks Excel to do it.
        books = (archive.read(name) for name in parts if "workbook" in name)
        calculated = not any(re.search(rb'fullCalcOnLoad="(1|true)"', book) for book in books)
    openpyxl = require("openpyxl", "xlsx files")
    options = {"read_only": True, "data_only": True, "keep_links": False}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        with closing(openpyxl.load_workbook(io.BytesIO(content), **options)) as book:
            sheets = [
                _Sheet(s.title, s.sheet_state == "visible", partial(_xlsx_rows, s, calculated))
                for s in book.worksheets
            ]
            return _grid(_choose_sheet(sheets, sheet), header_row)


def _xlsx_rows(sheet: Any, calculated: bool) -> Rows:
    from openpyxl.utils import coordinate_to_tuple, range_boundaries

    with sheet._get_source() as source:
        xml = source.read()
    bounds = (range_boundaries(cells.decode()) for cells in _MERGED.findall(xml))
    merged = [(top, bottom, left) for left, top, _, bottom in bounds]
    unsaved = {
        coordinate_to_tuple(place.decode())
        for place, attributes, value in map(re.Match.groups, _FORMULA.finditer(xml))
        if (value is None and b't="str"' not in attributes) or (value == b"0" and not calculated)
    }

    def value(cell: Any, place: tuple[int, int]) -> object:
        return UNCALCULATED if place in unsaved else _as_shown(cell.value, cell.number_format)

    sheet.reset_dimensions()  # some programs state them wrongly
    rows = (
        (number, [value(cell, (number, j)) for j, cell in enumerate(cells, 1)])
        for number, cells in enumerate(sheet.iter_rows(min_row=1, min_col=1), 1)
        if cells
    )
    return _filled(rows, merged)


def read_xls(content: bytes, sheet: str | None, header_row: int | None) -> Grid:
    """Take the cells of one worksheet of Excel 97-2003."""
    xlrd = require("xlrd", "xls files")
    try:
        book = xlrd.open_workbook(
            file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
    except xlrd.XLRDError as error:
        raise DataError(
            f"It is a password-protected workbook, or another Office document ({error}). Save the "
            "table without a password, as xlsx or CSV."
        ) from error

    def value(cell: Any) -> object:
        match cell.ctype:
            case xlrd.XL_CELL_DATE:
                return xlrd.xldate_as_datetime(cell.value, book.datemode)
            case xlrd.XL_CELL_ERROR:
                return xlrd.error_text_from_code[cell.value]
            case xlrd.XL_CELL_BOOLEAN:
                return _as_shown(bool(cell.value), None)
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _as_shown(cell.value, style and style.format_str)

    def rows(each: Any) -> Rows:
        merged = [(top + 1, bottom, left + 1) for top, bottom, left, _ in each.merged_cells]
        return _filled(enumerate((list(map(value, row)) for row in each.get_rows()), 1), merged)

    sheets = [_Sheet(s.name, not s.visibility, partial(rows, s)) for s in book.sheets()]
    return _grid(_choose_sheet(sheets, sheet), header_row)


def _as_shown(value: object, number_format: str | None) -> object:
    if isinstance(value, str):
        return value.strip(BLANKS) or None
    if isinstance(value, bool):
        return str(value).upper()
    if (
        isinstance(value, int | float)
        and value % 1 == 0
        and re.fullmatch("00+", number_format or "")
    ):
        return as_text(value).zfill(len(str(number_format)))  # the user sees 01
    return value


def _filled(rows: Rows, merged: Merged) -> Rows:
    """Yield the rows that hold anything. A merged cell's value stands in each of its rows."""
    starting: dict[int, dict[int, int]] = {}
    for top, bottom, left in merged:
        starting.setdefault(top, {})[left - 1] = bottom
    spans: dict[int, tuple[int, object]] = {}  # by column: the last row, and the value
    count = width = cells = 0
    for number, row in rows:
        cells += len(row)
        while row and row[-1] is None:
            row.pop()
        count += bool(row)
        width = max(width, len(row))
        refuse_oversize(rows=count, columns=width, cells=max(cells, count * width))
        if not row:
            continue
        for j, bottom in starting.get(number, {}).items():
            if j < len(row):
                spans[j] = (bottom, row[j])
        for j, (bottom, value) in spans.items():
            if number <= bottom:
                row += [None] * (j + 1 - len(row))
                row[j] = value
        yield number, row


def _choose_sheet(sheets: list[_Sheet], name: str | None) -> _Sheet:
    if name is None:
        sheets = [sheet for sheet in sheets if sheet.visible] or sheets
        sheets = [sheet for sheet in sheets if len(sheets) > 1 and _holds_table(sheet)] or sheets
    return choose_table({sheet.title: sheet for sheet in sheets}, name, "sheet")


def _holds_table(sheet: _Sheet) -> bool:
    """Whether a sheet has several rows of several cells with numbers among them, unlike notes."""
    rows = (
        [as_text(cell) for cell in row if cell is not None]
        for _, row in islice(sheet.rows(), HEAD_ROWS)
    )
    return sum(len(row) > 1 and any(map(is_number_like, row)) for row in rows) > 1


def _grid(sheet: _Sheet, header_row: int | None) -> Grid:
    rows = (row for row in sheet.rows() if row[0] >= (header_row or 1))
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
