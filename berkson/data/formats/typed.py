"""Read the formats that give each column a type: Parquet, Stata, SAS and SPSS."""

import io
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

from berkson.data.cells import BLANKS, as_text
from berkson.data.formats.grid import Grid, choose_table
from berkson.data.formats.optional import require
from berkson.data.labels import label_key
from berkson.data.limits import LIMITS, refuse_oversize
from berkson.data.outcomes import OUTCOME_WORDS

type ValueLabels = Mapping[object, str]

_CARD_BYTES = 80
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD")
# Those of SAS and SPSS. pyreadstat knows only some widths of some.
_DATE_FORMAT = re.compile(
    r"((WEEK|WORD|NL|[AEJS])?DAT[EX]|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM)[BCDNPS]?|MONYY|YYMON|MOYR"
    r"|JULIAN|([BE]|IS)8601DA)[0-9.]*"
)


def read_parquet(content: bytes) -> Grid:
    """Read a Parquet file."""
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
    about = file.metadata
    size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
    refuse_oversize(rows=about.num_rows, columns=about.num_columns, bytes=size)
    # A long text that is stored once and repeated shows its size only as it is read.
    batches, size = [], 0
    for batch in file.iter_batches(batch_size=4096, use_threads=False):
        size += batch.nbytes
        refuse_oversize(bytes=size)
        batches.append(batch)
    table = pa.Table.from_batches(batches, file.schema_arrow)
    frame = table.to_pandas(ignore_metadata=True)
    # Parquet itself keeps only categories of text.
    for described in (table.schema.pandas_metadata or {}).get("columns", ()):
        if described["pandas_type"] == "categorical" and (name := described["field_name"]) in frame:
            whole = table[name].to_pandas(integer_object_nulls=True)
            frame[name] = whole.astype("category")
    return typed_grid(frame, {})


def read_stata(content: bytes, encoding: str | None) -> Grid:
    """Read a Stata file."""
    release = re.match(rb"<stata_dta><header><release>([0-9]+)", content)
    if release and b"</stata_dta>" not in content[-100:]:  # the labels come last
        raise EOFError("its end is missing")

    def recoded(text: str) -> str:
        """Before Stata 14 text had no stated encoding, and pandas takes it as Latin-1."""
        if release and int(release[1]) >= 118:
            return text
        return text.encode("latin-1").decode(encoding or "cp1252", "backslashreplace")

    with pd.read_stata(io.BytesIO(content), convert_categoricals=False, iterator=True) as reader:
        width = len(reader.variable_labels())
        refuse_oversize(rows=reader._nobs, columns=width)
        table, label_sets = reader.read(), reader.value_labels()
        described = zip(table, reader._typlist, reader._fmtlist, reader._lbllist, strict=True)
    labels = {}
    for name, stored, display, label_set in described:
        values = table[name]
        if display.startswith("%ty"):  # a year is a number
            values = values.dt.year
        if values.dtype.kind == "f" and stored in ("b", "h", "l"):  # whole numbers, with gaps
            table[name] = values.astype("Int64").astype(object).where(values.notna(), np.nan)
        elif values.dtype.kind in "if":
            table[name] = values.astype(np.int64 if values.dtype.kind == "i" else float)
        elif values.dtype.kind == "O":
            table[name] = values.map(recoded)
        if label_set in label_sets:
            labels[recoded(name)] = {k: recoded(v) for k, v in label_sets[label_set].items()}
    return typed_grid(table.rename(columns=recoded), labels)


def read_transport(content: bytes, name: str | None, encoding: str | None) -> Grid:
    """Read one data set of a SAS transport file, which may hold several in a row."""
    if len(content) % _CARD_BYTES:  # it does not state its length
        raise EOFError("it ends within a record")
    found = [match for match in _MEMBER.finditer(content) if match.start() % _CARD_BYTES == 0]
    starts = [match.start() for match in found]
    members: dict[str, slice] = {}
    for match, start, end in zip(found, starts, [*starts[1:], None], strict=True):
        at = start + 2 * _CARD_BYTES + 8
        title = as_text(content[at : at + (8 if match[1] == b"ER" else 32)])
        members[f"{title} {len(members) + 1}" if title in members else title] = slice(start, end)
    member = choose_table(members, name, "data set")
    return read_statistical("xport", content[: starts[0]] + content[member], encoding)


def read_statistical(suffix: str, content: bytes, encoding: str | None) -> Grid:
    """Read a SAS or SPSS file, of the kind that pyreadstat calls `suffix`."""
    read = getattr(require("pyreadstat", "SAS and SPSS files"), f"read_{suffix}")
    _, about = read(io.BytesIO(content), metadataonly=True, encoding=encoding)
    width = about.number_columns
    refuse_oversize(rows=about.number_rows or 0, columns=width)
    # Not every file states its length.
    most = 0 if about.number_rows else min(LIMITS["rows"], LIMITS["cells"] // max(width, 1)) + 1
    displays = about.original_variable_types.values()
    dates = [display for display in displays if _DATE_FORMAT.fullmatch(display or "")]
    table, about = read(
        io.BytesIO(content), encoding=encoding, row_limit=most, extra_date_formats=dates
    )
    refuse_oversize(rows=len(table), columns=width)
    return typed_grid(table, about.variable_value_labels)


def typed_grid(table: pd.DataFrame, value_labels: Mapping[str, ValueLabels]) -> Grid:
    """Return the cells of a table whose columns have types, with their text trimmed."""
    columns = []
    for _, values in table.items():
        if isinstance(values.dtype, pd.StringDtype):
            values = values.str.strip(BLANKS).replace("", np.nan)
        columns.append(values)
    names = [as_text(name) for name in table.columns]
    labels = {j: value_labels[name] for j, name in enumerate(table.columns) if name in value_labels}
    rows = np.arange(1, len(table) + 1)
    return Grid(names, columns, rows, "record", typed=True, value_labels=labels)


def labelled(values: pd.Series, labels: ValueLabels) -> pd.Series:
    """Make categories of codes that all have labels, so that they are not taken as amounts."""
    codes = sorted(values.dropna().unique())
    if not all(code in labels for code in codes):
        return values
    names = [as_text(labels[code]) for code in codes]
    # An indicator stays a number, unless its labels say that 0 is the case.
    meanings = (OUTCOME_WORDS.get(label_key(name)) for name in names)
    if set(codes) <= {0, 1} and all(m in (None, c) for m, c in zip(meanings, codes, strict=True)):
        return values
    if len(set(names)) < len(names):
        names = [f"{as_text(code)} {name}" for code, name in zip(codes, names, strict=True)]
    return pd.Series(pd.Categorical(values, codes).rename_categories(names))
