"""Read the formats that give each column a type: Parquet, Stata, SAS and SPSS."""

import io
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

from berkson.data.cells import BLANKS, as_text
from berkson.data.formats.grid import Grid
from berkson.data.formats.optional import require
from berkson.data.labels import label_key
from berkson.data.limits import LIMITS, refuse_oversize
from berkson.data.outcomes import OUTCOME_WORDS

READSTAT_FORMATS = {"Stata": "dta", "SAS": "sas7bdat", "SAS transport": "xport", "SPSS": "sav"}
_CARD_BYTES = 80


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
    return _grid(table.to_pandas(ignore_metadata=True), {})


def read_statistical(content: bytes, kind: str, encoding: str | None) -> Grid:
    """Read a file of one of the `READSTAT_FORMATS`."""
    read = getattr(require("pyreadstat", f"{kind} files"), f"read_{READSTAT_FORMATS[kind]}")
    if kind == "SAS transport" and len(content) % _CARD_BYTES:  # it does not state its length
        raise EOFError("it ends within a record")
    _, about = read(io.BytesIO(content), metadataonly=True, encoding=encoding)
    width = about.number_columns
    refuse_oversize(rows=about.number_rows or 0, columns=width)
    # Not every file states its length.
    most = 0 if about.number_rows else min(LIMITS["rows"], LIMITS["cells"] // max(width, 1)) + 1
    table, about = read(io.BytesIO(content), encoding=encoding, row_limit=most)
    refuse_oversize(rows=len(table), columns=width)
    return _grid(table, about.variable_value_labels)


def _grid(table: pd.DataFrame, value_labels: Mapping[str, Mapping]) -> Grid:
    columns = []
    for name, values in table.items():
        if isinstance(values.dtype, pd.StringDtype):
            values = values.str.strip(BLANKS).replace("", np.nan)
        columns.append(_labelled(values, value_labels[name]) if name in value_labels else values)
    names = [as_text(name) for name in table.columns]
    return Grid(names, columns, np.arange(1, len(table) + 1), "record", typed=True)


def _labelled(values: pd.Series, labels: Mapping) -> pd.Series:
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
