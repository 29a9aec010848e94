"""A folder that holds a study's finished fits.

``study.json`` has the format's number and a description of the study. Each finished fit is one
file, written whole or not at all: ``KEY.json`` for a row of numbers, or ``KEY.nc`` for a saved
Fit. Later releases must go on reading this layout, and must keep the keys and the seeds of tasks.
"""

import hashlib
import json
import math
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from berkson._version import __version__
from berkson.data.atomic import check_writable, write_atomically
from berkson.data.errors import DataError
from berkson.fit.result import Fit, load
from berkson.fit.storage.tagged_json import from_json, to_json

FORMAT = 1

type Result = Fit | dict[str, Any]

_MANIFEST, _FORMAT_KEY = "study.json", "berkson_study_format"


class Checkpoint:
    """Opening one reads it; nothing is written before `claim`."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
            raise DataError(f"checkpoint must be a folder's name, not {folder!r}.")
        self._folder = Path(folder).expanduser().absolute()
        try:
            self._stored = self._read_manifest()
        except OSError as error:
            raise self._refusal(f"{error.strerror or error}") from error

    @property
    def seed(self) -> int | None:
        """The seed of the study that the folder holds, if it holds one."""
        return None if self._stored is None else self._stored.get("seed")

    def claim(self, description: Mapping[str, Any]) -> None:
        """Make the folder this study's, or raise a DataError if it is another's."""
        description = _without_labels(from_json(to_json(description)))
        if self._stored is not None:
            if found := _difference(_without_labels(self._stored), description, ""):
                raise self._refusal(f"it holds a different study ({found})")
            check_writable(self._folder / _MANIFEST)
            return
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise self._refusal(f"{error.strerror or error}") from error
        manifest = {_FORMAT_KEY: FORMAT, "berkson_version": __version__, "study": description}
        write_atomically(self._folder / _MANIFEST, to_json(manifest).encode())

    def read(self, keys: Iterable[str]) -> dict[str, Result]:
        """Return the results that are here. A damaged one is left out, to be fitted again."""
        present = set(os.listdir(self._folder))
        results: dict[str, Result] = {}
        for key in keys:
            with suppress(OSError, ValueError, LookupError, TypeError):
                if f"{key}.json" in present:
                    results[key] = dict(
                        from_json((self._folder / f"{key}.json").read_text())["row"]
                    )
                elif f"{key}.nc" in present:
                    results[key] = load(self._folder / f"{key}.nc")
        return results

    def write(self, key: str, result: Result) -> None:
        """Store a finished fit, without any person-level data."""
        if isinstance(result, Fit):
            result.save(self._folder / f"{key}.nc")
        else:
            record = to_json({"berkson_version": __version__, "row": result})
            write_atomically(self._folder / f"{key}.json", record.encode())

    def _read_manifest(self) -> dict[str, Any] | None:
        if not self._folder.exists():
            return None
        # Hidden files are a file manager's, or the drafts of a study that was killed.
        names = [name for name in os.listdir(self._folder) if not name.startswith(".")]
        if not names:
            return None
        if _MANIFEST not in names:
            raise self._refusal("it holds other files, and no study")
        try:
            manifest = from_json((self._folder / _MANIFEST).read_text())
            if manifest[_FORMAT_KEY] <= FORMAT:
                return dict(manifest["study"])
        except (ValueError, LookupError, TypeError) as error:
            raise self._refusal(f"its {_MANIFEST} is damaged, or is not a study's") from error
        raise self._refusal(
            f"it is in format {manifest[_FORMAT_KEY]}, which needs a newer release of berkson"
        )

    def _refusal(self, reason: str) -> DataError:
        return DataError(
            f"Cannot use {self._folder} as the checkpoint: {reason}. Nothing there has changed. "
            "Give each study a new or empty folder of its own."
        )


def _without_labels(value: Any, key: str = "") -> Any:
    """Replace what lists strata or categories by its hash, as they may be people's identifiers.

    Earlier releases stored the lists, which give the same hash.
    """
    if isinstance(value, list) and key != "coefficients":
        return [_without_labels(item) for item in value]
    if isinstance(value, dict) and key != "correlation":
        levels = {name: item for name, item in value.items() if key == "priors" and "[" in name}
        rest = {name: _without_labels(value[name], name) for name in value if name not in levels}
        return {**rest, "categories": _hash(levels)} if levels else rest
    return _hash(value) if isinstance(value, dict | list) else value


def _hash(value: Any) -> str:
    rounded = json.loads(to_json(value), parse_float=lambda text: f"{float(text):.8g}")
    return "SHA-256 " + hashlib.sha256(json.dumps(rounded, sort_keys=True).encode()).hexdigest()


def _difference(stored: Any, given: Any, place: str) -> str | None:
    """Name the first difference, overlooking rounding and entries added by a later release."""
    if isinstance(stored, dict) and isinstance(given, dict):
        parts = [(stored[key], given.get(key), f"{place}.{key}".lstrip(".")) for key in stored]
    elif isinstance(stored, list | tuple) and isinstance(given, list | tuple):
        if len(stored) != len(given):
            return f"{place} has {len(stored)} entries there and {len(given)} here"
        parts = [
            (a, b, f"{place}[{k}]") for k, (a, b) in enumerate(zip(stored, given, strict=True))
        ]
    else:
        floats = isinstance(stored, float) and isinstance(given, float)
        same = math.isclose(stored, given, rel_tol=1e-12) if floats else stored == given
        return None if same else f"{place} is {stored!r} there and {given!r} here"
    return next(filter(None, (_difference(*part) for part in parts)), None)
