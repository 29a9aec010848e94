"""What a fit holds. All that is derived from a fit, or stores one, needs no more than this."""

import platform
from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from functools import cache
from importlib import metadata
from typing import Any

import pandas as pd
import xarray as xr

from berkson._version import __version__
from berkson.data.errors import ModelError
from berkson.models.model import Model, problem_of
from berkson.models.problem import Problem

# The trace's attribute that lists the summary's rows whose lower limit is only their floor.
LOWER_NOT_REACHED = "lower_not_reached"

_STATISTICS = ("arviz", "formulaic", "nutpie", "pymc", "pytensor")
_NUMERICS = ("numba", "numpy", "pandas", "scipy", "xarray")


@cache
def installed_versions() -> dict[str, str]:
    """Return the versions of everything that shapes a result, without importing any of it."""
    versions = {"berkson": __version__, "python": platform.python_version()}
    for name in sorted(_STATISTICS + _NUMERICS):
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


class FitRecord:
    """The data of a `Fit`, which documents the attributes."""

    def __init__(
        self,
        *,
        method: str,
        title: str,
        summary: pd.DataFrame,
        trace: xr.DataTree,
        specification: Mapping[str, Any],
        settings: Mapping[str, Any],
        warnings: Sequence[str] = (),
        notes: Sequence[str] = (),
        complete: bool = True,
        model: Model | Problem | None = None,
    ) -> None:
        self.method = method
        self.trace = trace
        self.settings = dict(settings)
        self.warnings = tuple(warnings)
        self.notes = tuple(notes)
        self.complete = complete
        self._title = title
        self._summary = summary
        self._specification = dict(specification)
        self._problem = problem_of(model) if isinstance(model, Model) else model
        self._versions: dict[str, str] | None = None  # set on a fit that was loaded

    @property
    def specification(self) -> dict[str, Any]:
        """The model's formula, error structure, priors and counts, as plain data."""
        return deepcopy(self._specification)

    @property
    def versions(self) -> dict[str, str]:
        """The versions of Python, berkson and the libraries that made this fit."""
        return dict(self._versions or installed_versions())

    def _lower_not_reached(self) -> list[str]:
        return list(self.trace.attrs.get(LOWER_NOT_REACHED, ()))

    def _require_model_fit(self) -> None:
        if "kind" in self._specification:
            raise ModelError(
                f"This needs a fit of a bk.Model, not one of {self._specification['kind']}. "
                "Its results are in summary() and bk.write_report."
            )

    def _sampled_model(self) -> Problem:
        self._require_model_fit()
        if self.method != "sample":
            raise ModelError(
                f"This needs posterior draws, which {self.method} lacks. Use bk.sample."
            )
        return self._people()

    def _people(self) -> Problem:
        self._require_model_fit()
        if self._problem is None:
            raise ModelError(
                "This needs the person-level data, which this fit does not hold. Save the original "
                "fit with person_level=True (--person-level)."
            )
        return self._problem
