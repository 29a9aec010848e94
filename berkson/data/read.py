"""Read a cohort file."""

import gzip
import io
import os
import re
import zlib
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from berkson.data.cells import as_text, by_row, distinct
from berkson.data.errors import DataError
from berkson.data.file_rows import remember_rows
from berkson.data.formats.delimited import read_delimited
from berkson.data.formats.excel import read_excel
from berkson.data.formats.grid import Grid, convert_numbers, without_empty_rows
from berkson.data.formats.typed import READSTAT_FORMATS, read_parquet, read_statistical
from berkson.data.limits import refuse_oversize
from berkson.data.spelled_numbers import LIKELY_MARK, STATED_MARK, read_numbers

# A file is known by how it starts, because extensions are often wrong.
_SIGNATURES = {
    "Excel": rb"PK\x03\x04",
    "Parquet": rb"PAR1[\x00-\x1f]",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "SPSS": rb"\$FL[23]",
}
_UNSUPPORTED = {
    "an old or password-protected Excel workbook": rb"\xd0\xcf\x11\xe0",
    "an R data file": rb"RD[AX][23]\n|X\n\x00\x00\x00[\x02\x03]",
    "a netCDF or HDF5 file (bk.load opens saved fits)": rb"\x89HDF|CDF[\x01\x02]",
    "a PDF document": rb"%PDF-",
    "a web page or XML": rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|table|\?xml)",
    "compressed by a method other than gzip": rb"BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf",
}
_OPTIONS = {
    "sheet": {"Excel"},
    "separator": {"text"},
    "header_row": {"text", "Excel"},
    "encoding": {"text", *READSTAT_FORMATS},
}
_BLOCK_BYTES = 2**24


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    header_row: int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing_values: Iterable[str | float] | None = None,
) -> pd.DataFrame:
    """Read a table from a CSV, TSV, xlsx, Parquet, Stata, SAS or SPSS file, gzipped or not.

    The layout is detected, so the options are needed only when an error message asks for one.
    A column becomes numbers if that loses nothing. Any other stays text, and `Model` judges it
    only if it uses it.

    Parameters
    ----------
    path : str or path-like
        The file.
    sheet : str, optional
        Name of the worksheet, if several hold tables.
    header_row : int, optional
        The line or sheet row that names the columns, counting from 1.
    separator : str, optional
        The character between a text file's fields.
    decimal : {".", ","}, optional
        The decimal mark. The other is then a thousands separator.
    encoding : str, optional
        Encoding of a file that has no byte-order mark, such as ``"cp1251"``.
    missing_values : list of str or float, optional
        Further cells that mean "missing" in any column, such as ``[-9, "unknown"]``.

    Returns
    -------
    pandas.DataFrame
        Every row below the header that is not empty.

    Raises
    ------
    DataError
        If the file cannot be read, or its layout is ambiguous.
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"path must be a file's name, not a {type(path).__name__}.")
    if missing_values is None:
        missing_values = []
    elif isinstance(missing_values, str | int | float):
        missing_values = [missing_values]
    try:
        _check_options(header_row, separator, decimal)
        grid = _read_grid(
            Path(path), sheet=sheet, header_row=header_row, separator=separator, encoding=encoding
        )
        grid = grid if grid.typed else without_empty_rows(grid)
        if not (grid.rows.size and grid.columns):
            raise DataError("It has no rows of data below the header. Export it again.")
    except DataError as error:
        raise DataError(f"Cannot read {os.fspath(path)}. {error}") from error.__cause__

    attrs = {STATED_MARK: decimal} if decimal else {}
    if marks := [as_text(mark) for mark in missing_values]:
        grid.columns[:] = [_blank(values, marks, decimal) for values in grid.columns]
    if not grid.typed:
        attrs = convert_numbers(grid, decimal)
    table = pd.DataFrame(dict(enumerate(grid.columns)), copy=False).set_axis(grid.names, axis=1)
    table.attrs = attrs
    remember_rows(table, grid.rows, grid.unit)
    return table


def _check_options(header_row: object, separator: object, decimal: object) -> None:
    if header_row is not None and not (isinstance(header_row, int) and header_row >= 1):
        raise DataError(f"header_row counts from 1, and cannot be {header_row!r}.")
    if separator is not None and not re.fullmatch(r"[\t -!#-~]", str(separator)):
        raise DataError(f"separator must be one character, such as ';', not {separator!r}.")
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ',', not {decimal!r}.")


def _read_grid(
    path: Path,
    *,
    sheet: str | None,
    header_row: int | None,
    separator: str | None,
    encoding: str | None,
) -> Grid:
    content = _content(path)
    for what, signature in _UNSUPPORTED.items():
        if re.match(signature, content):
            raise DataError(f"It is {what}. Export the table as CSV or xlsx.")
    kind = next((kind for kind, start in _SIGNATURES.items() if re.match(start, content)), "text")
    given = {"sheet": sheet, "header_row": header_row, "separator": separator, "encoding": encoding}
    for option, value in given.items():
        if value is not None and kind not in _OPTIONS[option]:
            raise DataError(f"The option {option} does not apply to {kind} files. Leave it out.")
    if kind == "text":
        return read_delimited(content, encoding, separator, header_row)
    try:
        if kind == "Excel":
            return read_excel(content, sheet, header_row)
        if kind == "Parquet":
            return read_parquet(content)
        return read_statistical(content, kind, encoding)
    except (DataError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        advice = ", or give encoding= (--encoding)" if kind in _OPTIONS["encoding"] else ""
        raise DataError(
            f"This {kind} file is damaged or cut short ({error}). Copy or export it again{advice}."
        ) from error


def _content(path: Path) -> bytes:
    """Return the file's bytes, decompressed."""
    try:
        path = path.expanduser()
        refuse_oversize(bytes=path.stat().st_size)
        content = io.BytesIO()
        with path.open("rb") as file:  # in blocks, because a pipe has no size
            while block := file.read(_BLOCK_BYTES):
                content.write(block)
                refuse_oversize(bytes=content.tell())
    except DataError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"{reason}. Check the path and its permissions.") from error
    whole = content.getvalue()
    return _gunzip(whole) if whole.startswith(b"\x1f\x8b") else whole


def _gunzip(content: bytes) -> bytes:
    try:
        # Measure first, so that a small file that expands without end fills no memory.
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
            while file.read(_BLOCK_BYTES):
                refuse_oversize(bytes=file.tell())
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(
            f"This gzip file is damaged or cut short ({error}). Copy or export it again."
        ) from error


def _blank(values: pd.Series, marks: list[str], decimal: str | None) -> pd.Series:
    """Empty the cells that are spelled as one of the marks, or are the same number as one."""
    codes, cells = distinct(values)
    marked = by_row([as_text(cell) in marks for cell in cells], codes, False)
    stated = pd.Series(marks, dtype="str")
    stated.attrs = {LIKELY_MARK: "."}
    values.attrs = {STATED_MARK: decimal} if decimal else {}
    read = read_numbers(values)
    marked |= np.isin(read.values, read_numbers(stated).values) & ~read.coded
    return values.mask(marked)
