"""Read CSV, TSV and their relatives."""

import csv
import io
import re
from _csv import Reader
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import batched, islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from berkson.data.cells import BLANKS, as_text
from berkson.data.columns import STRAY_ROWS, shown
from berkson.data.errors import DataError
from berkson.data.formats.encoding import as_utf8
from berkson.data.formats.grid import HEAD_ROWS, Grid, find_header
from berkson.data.formats.layouts import has_row_names, read_aligned
from berkson.data.limits import LIMITS, refuse_oversize

# Commas come last because they also turn up in numbers and in prose.
_SEPARATORS = "\t;|,"
_LINE_BYTES = 2**24
_BATCH_CELLS = 500_000


def read_delimited(
    content: bytes, encoding: str | None, separator: str | None, header_row: int | None
) -> Grid:
    """Split a text file into cells."""
    content = as_utf8(content, encoding)
    lines = content.count(b"\n") + (not content.endswith(b"\n"))
    refuse_oversize(rows=lines - 1)
    head = _first_lines(content, header_row)
    for number, line in list(head.items())[:1]:
        if declared := re.fullmatch(r'"?sep=(.)"?\s*', line):  # Excel's convention
            separator = separator or declared[1]
            del head[number]
    separator = separator or _find_separator(list(head.values()))
    refuse_oversize(columns=max((line.count(separator) for line in head.values()), default=0))
    header = find_header({n: _split(line, separator) for n, line in head.items()}, header_row)

    below = [line for number, line in head.items() if number > header]
    content = content.split(b"\n", header - 1)[-1]
    refuse_oversize(rows=lines - header, columns=len(_split(head[header], separator)))
    aligned = separator == " " and b'"' not in content
    if aligned and (found := read_aligned(content.decode().removesuffix("\n").split("\n"))):
        names, table = found
        rows = np.arange(header + 1, lines + 1)
    else:
        names, table, rows = _read_fields(content, separator, header, lines, below)
    trimmed = (pc.utf8_trim(cells, BLANKS) for cells in table.columns)
    empty, null = pa.scalar(""), pa.scalar(None, pa.string())
    columns = [
        pd.Series(pc.if_else(pc.equal(cells, empty), null, cells), dtype="str") for cells in trimmed
    ]
    return Grid(names, columns, rows, "line", likely_mark="." if separator == "," else None)


def _read_fields(
    content: bytes, separator: str, header: int, lines: int, below: list[str]
) -> tuple[list[str], pa.Table, np.ndarray]:
    """Return the names, cells and line numbers of text that starts with its header."""
    stream = io.BytesIO(content)
    records = _records(stream, separator, header)
    names = [as_text(name) for name in next(records)[1]]
    start = stream.tell()
    if separator == " ":  # two spaces are an empty cell, unless the header too is padded
        padded = re.search(rb"^ |  | $", content[:start]) is not None
    else:
        padded = content.find(f'{separator} "'.encode(), start) >= 0
    samples = [[_split(line, separator) for line in below]]
    if separator == " " and not padded:
        samples.append([next(csv.reader([line], delimiter=" ")) for line in below])
    if below and any(has_row_names(names, rows, below[0], separator) for rows in samples):
        names = ["", *names]
    first = header + content.count(b"\n", 0, start)
    table = None if padded else _read_regular(content, start, separator, len(names))
    if table is not None and table.num_rows == lines - first + 1:
        return names, table, np.arange(first, lines + 1)
    return names, *_read_irregular(records, names)


def _first_lines(content: bytes, header_row: int | None) -> dict[int, str]:
    """Return the first lines that are not blank, by number."""
    numbered = islice(enumerate(io.BytesIO(content), 1), (header_row or 1) - 1, None)
    head = {}
    for number, line in islice(((n, line) for n, line in numbered if line.strip()), HEAD_ROWS):
        if len(line) > _LINE_BYTES:
            raise DataError(
                f"Line {number} is longer than the limit of {_LINE_BYTES:,} bytes. Check that the "
                f"file is a table, of at most {LIMITS['columns']:,} columns."
            )
        head[number] = line.decode()
    return head


def _reader(lines: Iterable[str], separator: str) -> Reader:
    if separator == " ":  # a space that ends a line must not make up for a blank cell
        lines = (line.rstrip(" \n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(_reader([line], separator))
    except csv.Error:
        return [line]


def _find_separator(lines: list[str]) -> str:
    """Return the separator that splits the most lines into the same number of fields."""

    def agreeing_lines(separator: str) -> int:
        widths = Counter(len(_split(line, separator)) for line in lines if separator in line)
        return max((count for width, count in widths.items() if width > 1), default=0)

    best = max(_SEPARATORS, key=agreeing_lines)
    # Spaces turn up everywhere, so they need R's quoted header, or no rival.
    as_r_writes = lines and re.fullmatch(r'("[^"]*" )+"[^"]*"\s*', lines[0])
    return " " if as_r_writes or 2 * agreeing_lines(best) < agreeing_lines(" ") else best


def _read_regular(content: bytes, start: int, separator: str, width: int) -> pa.Table | None:
    """Read quickly a file whose lines all have the header's width. Return None for any other."""
    names = [str(j) for j in range(width)]
    try:
        return pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(content)[start:]),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=_LINE_BYTES),
            pyarrow.csv.ParseOptions(
                delimiter=separator, newlines_in_values=True, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None


def _records(stream: io.BytesIO, separator: str, first: int) -> Iterator[tuple[int, list[str]]]:
    """Yield each record with the number of the line that it starts on."""
    reader = _reader(map(bytes.decode, stream), separator)
    line, width = first, 0
    unclosed = "Line {} opens a quotation mark that is not closed in its cell. Remove or close it."
    try:
        for fields in reader:
            width = width or len(fields)
            following = first + reader.line_num
            # A stray quote swallows the rows below it into one cell, without any error.
            if following > line + 1 and any(
                "\n" in cell and cell.count(separator) >= width - 1 for cell in fields
            ):
                raise DataError(unclosed.format(line))
            yield line, fields
            line = following
    except csv.Error as error:
        raise DataError(f"{unclosed.format(line)} Or a cell there is too long: {error}.") from error


def _read_irregular(
    records: Iterator[tuple[int, list[str]]], names: list[str]
) -> tuple[pa.Table, np.ndarray]:
    schema = pa.schema([(str(j), pa.string()) for j in range(len(names))])
    batches, rows = [], [np.empty(0, np.int64)]
    for batch in batched(_even_records(records, names), _BATCH_CELLS // len(names) + 1):
        lines, cells = zip(*batch, strict=True)
        rows.append(np.array(lines))
        batches.append(pa.record_batch(list(zip(*cells, strict=True)), schema=schema))
    return pa.Table.from_batches(batches, schema), np.concatenate(rows)


def _even_records(
    records: Iterator[tuple[int, list[str]]], names: list[str]
) -> Iterator[tuple[int, list[str]]]:
    """Bring records to the header's width, if only empty fields at the end make the difference."""
    width = len(names)
    named = max((j + 1 for j, name in enumerate(names) if name), default=0)
    for line, fields in records:
        if len(fields) != width:
            text = "".join(fields).strip(BLANKS)
            if not text or (len(fields) == 1 and text.startswith(("# ", "```"))):
                continue
            if len(fields) < named or "".join(fields[width:]).strip(BLANKS):
                raise DataError(
                    f"Line {line}, which starts with {shown(fields[0])}, has {len(fields)} "
                    f"{'fields' if fields[1:] else 'field'} where the header has {width}. Check "
                    "that the file is whole, that every column has a name (in R, write it with "
                    "row.names=FALSE), that cells holding the separator are in quotes, and that "
                    f"blank cells between spaces say NA. {STRAY_ROWS} If the wrong header or "
                    "separator was taken, give header_row= (--header-row) or separator= "
                    "(--separator)."
                )
            fields = (fields + [""] * width)[:width]
        yield line, fields
