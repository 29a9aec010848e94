"""Read a cohort file."""

import bz2
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from berkson.data.cells import as_text, by_row, distinct
from berkson.data.errors import DataError
from berkson.data.file_rows import remember_rows
from berkson.data.formats.delimited import read_delimited
from berkson.data.formats.excel import read_xls, read_xlsx
from berkson.data.formats.grid import Grid, convert_numbers, without_empty_rows
from berkson.data.formats.r import read_r
from berkson.data.formats.typed import (
    labelled,
    read_parquet,
    read_stata,
    read_statistical,
    read_transport,
)
from berkson.data.limits import refuse_oversize
from berkson.data.spelled_numbers import LIKELY_MARK, STATED_MARK, read_numbers


class _Format(NamedTuple):
    name: str
    start: bytes  # a file is known by how it starts, because extensions are often wrong
    read: Callable[..., Grid]
    options: tuple[str, ...]  # the arguments of `read` after the content


_FORMATS = (
    _Format("Excel", rb"PK\x03\x04", read_xlsx, ("sheet", "header_row")),
    _Format("Excel", rb"\xd0\xcf\x11\xe0", read_xls, ("sheet", "header_row")),
    _Format("Parquet", rb"PAR1[\x00-\x1f]", read_parquet, ()),
    _Format(
        "R",
        rb"RD[ABX][23]\r?\n|[BX]\n\x00*[\x02\x03]|A\r?\n[23]\r?\n[0-9]{6}\s",
        read_r,
        ("sheet", "encoding"),
    ),
    _Format("Stata", rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", read_stata, ("encoding",)),
    _Format(
        "SAS", rb"\x00{12}\xc2\xea\x81\x60", partial(read_statistical, "sas7bdat"), ("encoding",)
    ),
    _Format("SAS transport", rb"HEADER RECORD\*{7}LIB", read_transport, ("sheet", "encoding")),
    _Format("SPSS", rb"\$FL[23]", partial(read_statistical, "sav"), ("encoding",)),
    _Format("text", rb"", read_delimited, ("encoding", "separator", "header_row")),
)
_COMPRESSIONS: dict[str, tuple[bytes, Callable]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]1AY", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
}
_UNSUPPORTED = {
    "a netCDF or HDF5 file (bk.load opens saved fits)": rb"\x89HDF|CDF[\x01\x02]",
    "a PDF document": rb"%PDF-",
    "a web page or XML": rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|table|\?xml)",
    "compressed by a method other than gzip, bzip2 or xz": rb"\x28\xb5\x2f\xfd|7z\xbc\xaf",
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
    """Read a table from a text, Excel, Parquet, R, Stata, SAS or SPSS file, compressed or not.

    The layout is detected, so the options are needed only when an error message asks for one.
    A column becomes numbers if that loses nothing. Any other stays text, and `Model` judges it
    only if it uses it.

    Parameters
    ----------
    path : str or path-like
        The file.
    sheet : str, optional
        Name of the worksheet, R data frame or SAS data set, if the file holds several.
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
    marks = [as_text(mark) for mark in missing_values]
    for j, values in enumerate(grid.columns):
        if marks:
            values = _blank(values, marks, decimal)
        if labels := grid.value_labels.get(j):  # a mark may be a code, or its label
            marked = [code for code, label in labels.items() if as_text(label) in marks]
            values = labelled(values, labels).mask(values.isin(marked))
        grid.columns[j] = values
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


def _read_grid(path: Path, **options: str | int | None) -> Grid:
    content = _content(path)
    for what, signature in _UNSUPPORTED.items():
        if re.match(signature, content):
            raise DataError(f"It is {what}. Export the table as CSV or xlsx.")
    kind, _, read, taken = next(each for each in _FORMATS if re.match(each.start, content))
    for option, value in options.items():
        if value is not None and option not in taken:
            raise DataError(f"The option {option} does not apply to {kind} files. Leave it out.")
    try:
        return read(content, *(options[option] for option in taken))
    except (DataError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        advice = ", or give encoding= (--encoding)" if "encoding" in taken else ""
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
    return _decompressed(_decompressed(content.getvalue()))  # R compresses its own files


def _decompressed(content: bytes) -> bytes:
    for method, (start, open_compressed) in _COMPRESSIONS.items():
        if not re.match(start, content):
            continue
        try:
            with open_compressed(io.BytesIO(content)) as file:
                # Measure first, so that a small file that expands without end fills no memory.
                while file.read(_BLOCK_BYTES):
                    refuse_oversize(bytes=file.tell())
                file.seek(0)
                return file.read()
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise DataError(
                f"This {method} file is damaged or cut short ({error}). Copy or export it again."
            ) from error
    return content


def _blank(values: pd.Series, marks: list[str], decimal: str | None) -> pd.Series:
    """Empty the cells that are spelled as one of the marks, or are the same number as one."""
    codes, cells = distinct(values)
    marked = by_row([as_text(cell) in marks for cell in cells], codes, False)
    stated = pd.Series(marks, dtype="str")
    stated.attrs = {LIKELY_MARK: "."}
    values.attrs = {STATED_MARK: decimal} if decimal else {}
    read = read_numbers(values)
    return values.mask(marked | (_among(read.values, read_numbers(stated).values) & ~read.coded))


def _among(found: np.ndarray, sought: np.ndarray) -> np.ndarray:
    """Single precision holds 99.9 as 99.900002 and 999999999 as 1e9, and exports keep that."""
    with np.errstate(over="ignore", invalid="ignore"):
        single, rounded = found.astype(np.float32), sought.astype(np.float32)
        may_be_rounded = (single == found) | (found % 1 > 0)  # unlike the identifier 999999998
    return np.isin(found, sought) | (np.isin(single, rounded[rounded != sought]) & may_be_rounded)
