"""Read a data frame from R's own files, .rds and .RData. Nothing in them is run."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from berkson.data.errors import DataError
from berkson.data.formats.grid import Grid, choose_table
from berkson.data.formats.optional import require
from berkson.data.formats.typed import ValueLabels, typed_grid
from berkson.data.limits import refuse_oversize


class _Frame(NamedTuple):
    columns: Mapping[str, Any]


class _Labelled(NamedTuple):
    """A column that haven imported from Stata, SAS or SPSS."""

    values: pd.Series
    labels: ValueLabels


def read_r(content: bytes, name: str | None, encoding: str | None) -> Grid:
    """Read the one data frame of a file, or the one with this name."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of classes, such as tibble, that refine those below
        objects = _objects(content, encoding)
    frames = {str(key): each for key, each in objects.items() if isinstance(each, _Frame)}
    if not frames:
        raise DataError("It holds no data frame. In R, save as.data.frame() of the table.")
    columns, labels = {}, {}
    for key, values in choose_table(frames, name, "data frame").columns.items():
        if isinstance(values, _Labelled):
            columns[key], labels[key] = values
        elif getattr(values, "ndim", 1) == 2:  # a matrix, named as R prints it
            several = values.shape[1] > 1
            for j in range(values.shape[1]):
                columns[f"{key}.{j + 1}" if several else key] = _series(values[:, j])
        elif not isinstance(values, _Frame):
            columns[key] = _series(values)
    table = pd.DataFrame(columns)
    refuse_oversize(rows=len(table), columns=len(columns))
    return typed_grid(table, labels)


def _objects(content: bytes, encoding: str | None) -> dict[str, object]:
    rdata = require("rdata", "R files")
    parsed = rdata.parser.parse_data(content)
    convert = rdata.conversion.SimpleConverter(
        _CLASSES, default_encoding=encoding or parsed.extra.encoding
    ).convert
    if not content.startswith(b"RD"):  # one object, which may be a list of tables
        found = convert(parsed.object)
        return found if isinstance(found, dict) else {"data": found}
    # A workspace also holds functions and models, some of which rdata cannot convert.
    objects, pair = {}, parsed.object
    while pair.tag is not None:
        item, rest = pair.value
        is_list = item.info.type.name == "VEC" and item.attributes is not None
        if is_list and "data.frame" in convert(item.attributes).get("class", ()):
            objects[convert(pair.tag)] = convert(item)
        pair = rest
    return objects


def _series(values: Any) -> pd.Series:
    if np.ma.is_masked(values) and values.dtype.kind == "b":
        return pd.Series(pd.arrays.BooleanArray(values.data, values.mask))
    return pd.Series(values)


def _factor(codes: Any, attrs: Mapping[str, Any]) -> pd.Series:
    levels = pd.Series(attrs["levels"])
    values = _series(codes).map(dict(enumerate(levels, 1)))
    return values.astype(pd.CategoricalDtype(levels.dropna().unique()))


def _labelled(codes: Any, attrs: Mapping[str, Any]) -> _Labelled:
    values = _series(codes)
    labels = attrs.get("labels", ())
    missing = values.isin(attrs.get("na_values", []))
    if "na_range" in attrs:
        missing |= values.between(*attrs["na_range"])
    # rdata keeps the names of numbers only.
    pairs = labels.to_series().items() if hasattr(labels, "to_series") else ()
    return _Labelled(values.mask(missing), {code: text for text, code in pairs})


def _integer64(bits: np.ndarray, _: Mapping[str, Any]) -> pd.Series:
    values = pd.Series(np.asarray(bits, float).view(np.int64))
    return values.mask(values == np.iinfo(np.int64).min)


_CLASSES = {
    "data.frame": lambda columns, _: _Frame(columns),
    "factor": _factor,
    "Date": lambda days, _: pd.to_datetime(_series(days), unit="D", errors="coerce"),
    "POSIXct": lambda seconds, _: pd.to_datetime(_series(seconds), unit="s", errors="coerce"),
    "haven_labelled": _labelled,
    "integer64": _integer64,  # whose bits R keeps as if they were a double's
}
