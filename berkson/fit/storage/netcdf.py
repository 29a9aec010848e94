"""Put any Dataset into the types that netCDF holds, and take it out again.

Numbers and ordinary text are stored as they are, so that other programs read them. The rest
becomes JSON, under the two attributes below.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from berkson.fit.storage.tagged_json import from_json, to_json

_OTHER_ATTRS = "berkson_attrs"  # the attributes that netCDF cannot hold, as one JSON object
_JSON_CELLS = "berkson_json_cells"  # set on a variable whose every cell is JSON
# Readers of netCDF act on these, and would change the values.
_INTERPRETED = {"scale_factor", "add_offset", "missing_value", "units", "calendar"}
_INTERPRETED |= {"coordinates", "dtype", "bounds"}


def encode(dataset: xr.Dataset) -> xr.Dataset:
    """Return a Dataset that netCDF can hold."""
    for name in list(dataset.dims):
        labels = dataset.indexes.get(name)
        if isinstance(labels, pd.MultiIndex):  # kept as its tuples
            dataset = dataset.drop_vars([name, *labels.names], errors="ignore")
            dataset = dataset.assign_coords({name: xr.Variable([name], _objects(list(labels)))})
    return xr.Dataset(
        {name: _encode_variable(values.variable) for name, values in dataset.data_vars.items()},
        {name: _encode_variable(values.variable) for name, values in dataset.coords.items()},
        _encode_attrs(dataset.attrs),
    )


def decode(dataset: xr.Dataset) -> xr.Dataset:
    """Return the Dataset that `encode` was given."""
    return xr.Dataset(
        {name: _decode_variable(values.variable) for name, values in dataset.data_vars.items()},
        {name: _decode_variable(values.variable) for name, values in dataset.coords.items()},
        _decode_attrs(dataset.attrs),
    )


def _objects(cells: list[Any]) -> np.ndarray:
    return np.fromiter(cells, object, len(cells))


def _is_plain_text(value: object) -> bool:
    return isinstance(value, str) and not re.search("[\0\ud800-\udfff]", value)


def _encode_variable(variable: xr.Variable) -> xr.Variable:
    values, attrs = variable.to_numpy(), _encode_attrs(variable.attrs)
    encoding = {}
    if values.dtype.kind in "OUT":
        cells = values.ravel().tolist()
        if not all(map(_is_plain_text, cells)):
            cells, attrs[_JSON_CELLS] = [to_json(cell) for cell in cells], 1
        values = np.array(cells, dtype=str).reshape(values.shape)
    elif values.ndim and values.size:
        encoding["fletcher32"] = True  # so that a damaged number is an error
    return xr.Variable(variable.dims, values, attrs, encoding)


def _decode_variable(variable: xr.Variable) -> xr.Variable:
    values, attrs = variable.to_numpy(), dict(variable.attrs)
    if attrs.pop(_JSON_CELLS, 0):
        values = _objects([from_json(cell) for cell in values.ravel()]).reshape(values.shape)
    return xr.Variable(variable.dims, values, _decode_attrs(attrs))


def _encode_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    plain, other = {}, {}
    for name, value in attrs.items():
        number = isinstance(value, float) or (type(value) is int and abs(value) < 2**63)
        ordinary = isinstance(name, str) and re.fullmatch(r"(?!berkson_)[a-z][a-z0-9_]*", name)
        if ordinary and name not in _INTERPRETED and (number or _is_plain_text(value)):
            plain[name] = str(value) if isinstance(value, str) else value
        else:
            other[name] = value
    return {**plain, _OTHER_ATTRS: to_json(other)} if other else plain


def _decode_attrs(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    plain = {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in attrs.items()
    }
    other = from_json(plain.pop(_OTHER_ATTRS, "{}"))
    return {**plain, **other}
