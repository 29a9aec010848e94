"""Save a Fit as one netCDF file, and load it. docs/saving.md defines the format.

Files of every released format must load for ever. Adding an entry or a group needs no new format
number; changing what an existing one means does.
"""

import io
import os
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import xarray as xr

from berkson._version import __version__
from berkson.data.atomic import write_atomically
from berkson.data.errors import DataError, ModelError
from berkson.data.limits import LIMITS
from berkson.fit.record import FitRecord
from berkson.fit.storage.netcdf import decode, encode
from berkson.fit.storage.people import people_dataset, problem_from_people
from berkson.fit.storage.privacy import shareable
from berkson.fit.storage.tagged_json import from_json, to_json

FORMAT = 1

_FORMAT_ATTR, _VERSION_ATTR, _RECORD_ATTR = "berkson_format", "berkson_version", "berkson_fit"
_CHECKSUM_ATTR = "berkson_fit_crc32"
_OWN_GROUPS, _SUMMARY, _PEOPLE = "/berkson_", "/berkson_summary", "/berkson_people"
_SUMMARY_ROW = "summary_row"
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def save(fit: FitRecord, path: str | os.PathLike[str], person_level: bool) -> None:
    """Write a fit: see `Fit.save`."""
    fit = fit if person_level else shareable(fit)
    # A copy has no parent, so its paths start at "/".
    groups = {node.path: node.to_dataset(inherit=False) for node in fit.trace.copy().subtree}
    summary = fit._summary
    groups[_SUMMARY] = xr.Dataset(
        {name: (_SUMMARY_ROW, values.to_numpy()) for name, values in summary.items()},
        {_SUMMARY_ROW: summary.index.to_numpy()},
        {"columns": list(summary.columns), "index_name": summary.index.name},
    )
    if person_level and "kind" not in fit._specification:
        if fit._problem is None:
            raise ModelError("This fit holds no person-level data. Leave out person_level=True.")
        groups[_PEOPLE] = people_dataset(fit._problem)
    record = to_json(
        {
            "method": fit.method,
            "title": fit._title,
            "complete": fit.complete,
            "warnings": list(fit.warnings),
            "notes": list(fit.notes),
            "settings": fit.settings,
            "specification": fit._specification,
            "versions": fit.versions,
        }
    )
    groups = {name: encode(dataset) for name, dataset in groups.items()}
    groups["/"].attrs |= {
        _FORMAT_ATTR: FORMAT,
        _VERSION_ATTR: __version__,
        _RECORD_ATTR: record,
        _CHECKSUM_ATTR: zlib.crc32(record.encode()),
    }
    # Built in memory, because HDF5 does not recover from a disk that fills under it.
    # The view that xarray would return crashes Python 3.12 if a traceback comes to hold it.
    content = io.BytesIO()
    xr.DataTree.from_dict(groups).to_netcdf(content, engine="h5netcdf")
    write_atomically(path, content.getvalue())


def read[F: FitRecord](path: str | os.PathLike[str], kind: type[F]) -> F:
    """Read a fit: see `berkson.load`."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"path must be a file's name, not a {type(path).__name__}.")
    try:
        with Path(path).expanduser().open("rb") as file:
            return _read(file, kind)
    except DataError as error:
        raise DataError(f"Cannot load {os.fspath(path)}. {error}") from error.__cause__
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot load {os.fspath(path)}: {reason}. Check the path.") from error


def _read[F: FitRecord](file: BinaryIO, kind: type[F]) -> F:
    start = file.read(len(_HDF5_SIGNATURE))
    again = "Copy it again from where it was saved."
    if start != _HDF5_SIGNATURE:
        if _HDF5_SIGNATURE.startswith(start):
            raise DataError(f"It is truncated: it has only {len(start)} bytes. {again}")
        raise DataError("It is not a fit saved by berkson. Open a cohort with bk.read_table.")
    try:
        _inspect(file)
        file.seek(0)
        with xr.open_datatree(file, engine="h5netcdf") as tree:
            groups = {node.path: node.to_dataset(inherit=False).load() for node in tree.subtree}
    except DataError:
        raise
    except Exception as error:  # HDF5 fails in many ways
        fault = "truncated" if "truncated" in str(error) else "damaged or truncated"
        raise DataError(f"It is {fault} ({error}). {again}") from error
    try:
        return _fit(groups, kind)
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise DataError(f"It is damaged ({type(error).__name__}: {error}). {again}") from error


def _inspect(file: BinaryIO) -> None:
    """Check what the file is, and that it holds its own data, before any of that is read."""
    import h5py

    with h5py.File(file, "r") as store:
        if _FORMAT_ATTR not in store.attrs:
            raise DataError(
                "It is a netCDF or HDF5 file, but not a fit saved by berkson. Open it with ArviZ "
                "or xarray."
            )
        number = int(np.ravel(store.attrs[_FORMAT_ATTR])[0])
        if number > FORMAT:
            raise DataError(
                f"It is in format {number}, from a newer berkson "
                f"({store.attrs.get(_VERSION_ATTR)}). This one ({__version__}) reads up to "
                f"format {FORMAT}. Upgrade berkson."
            )
        links: list[tuple[str, Any]] = []
        store.visititems_links(lambda name, link: links.append((name, link)))
        size = 0
        for name, link in links:
            item = store[name] if isinstance(link, h5py.HardLink) else None
            is_array = isinstance(item, h5py.Dataset)
            if item is None or (is_array and (item.external or item.is_virtual)):
                raise DataError(f"Its part {name!r} points elsewhere, as no saved fit's does.")
            size += item.nbytes if is_array else 0
    if size > max(LIMITS["bytes"], file.seek(0, os.SEEK_END)):
        raise DataError(f"It expands to more than the limit of {LIMITS['bytes']:,} bytes.")


def _fit[F: FitRecord](groups: dict[str, xr.Dataset], kind: type[F]) -> F:
    attrs = groups["/"].attrs
    text, checksum = attrs.pop(_RECORD_ATTR), attrs.pop(_CHECKSUM_ATTR)
    if zlib.crc32(text.encode()) != checksum:
        raise ValueError("the record of the fit does not match its checksum")
    del attrs[_FORMAT_ATTR], attrs[_VERSION_ATTR]
    record = from_json(text)
    groups = {name: decode(dataset) for name, dataset in groups.items()}
    stored, spec = groups[_SUMMARY], record["specification"]
    fit = kind(
        **{name: record[name] for name in ("method", "title", "complete", "warnings", "notes")},
        settings=record["settings"],
        specification=spec,
        summary=pd.DataFrame(
            {name: stored[name].to_numpy() for name in stored.attrs["columns"]},
            pd.Index(stored[_SUMMARY_ROW].to_numpy(), name=stored.attrs["index_name"]),
        ),
        trace=xr.DataTree.from_dict(
            {name: dataset for name, dataset in groups.items() if not name.startswith(_OWN_GROUPS)}
        ),
        model=problem_from_people(groups[_PEOPLE], spec) if _PEOPLE in groups else None,
    )
    fit._versions = record["versions"]
    return fit
