"""Estimate an exposure's effect when the exposure is known only with error.

The public interface is the names in ``__all__``. Every submodule other than ``priors`` and
``custom_steps`` is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from berkson._version import __version__

if TYPE_CHECKING:
    from berkson import custom_steps as custom_steps
    from berkson import priors as priors
    from berkson.data.errors import DataError as DataError
    from berkson.data.errors import ModelError as ModelError
    from berkson.data.read import read_table as read_table
    from berkson.fit.result import Fit as Fit
    from berkson.fit.result import FitWarning as FitWarning
    from berkson.fit.sample import sample as sample
    from berkson.models.compound_symmetry import CompoundSymmetryNormal as CompoundSymmetryNormal
    from berkson.models.model import Model as Model
    from berkson.models.reconstructed_dose import ReconstructedDose as ReconstructedDose
    from berkson.studies.synthetic import synthetic_cohort as synthetic_cohort

# Names load on first use, so that the command line and worker processes start quickly.
_SUBMODULES = ("custom_steps", "priors")
_HOMES = {
    "CompoundSymmetryNormal": "models.compound_symmetry",
    "DataError": "data.errors",
    "Fit": "fit.result",
    "FitWarning": "fit.result",
    "Model": "models.model",
    "ModelError": "data.errors",
    "ReconstructedDose": "models.reconstructed_dose",
    "read_table": "data.read",
    "sample": "fit.sample",
    "synthetic_cohort": "studies.synthetic",
}

__all__ = ["__version__", *_SUBMODULES, *_HOMES]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"berkson.{name}")
    if name in _HOMES:
        return getattr(import_module(f"berkson.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'berkson' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
