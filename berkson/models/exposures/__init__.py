"""The kinds of exposure, one file or folder each."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from berkson.models.exposures.base import Exposure

# Each class and its module, which loads on first use: `berkson` itself reads this table.
EXPOSURES = {
    "ReconstructedDose": "berkson.models.exposures.reconstructed.statement",
    "ClassicalError": "berkson.models.exposures.normal.classical",
    "BerksonError": "berkson.models.exposures.normal.berkson",
    "DoseRealizations": "berkson.models.exposures.realizations.statement",
    "ExactExposure": "berkson.models.exposures.exact",
}


def exposure_kind(name: str) -> "type[Exposure]":
    """Return the class of this name."""
    return getattr(import_module(EXPOSURES[name]), name)
