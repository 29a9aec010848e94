"""The kinds of exposure, one file or folder each."""

from importlib import import_module

from berkson.models.exposures.base import Exposure

# Loaded on first use, so that a fit pays only for its own kind.
_HOMES = {
    "ReconstructedDose": "reconstructed.statement",
    "ClassicalError": "normal.classical",
    "BerksonError": "normal.berkson",
    "DoseRealizations": "realizations.statement",
    "ExactExposure": "exact",
}
EXPOSURE_KINDS = tuple(_HOMES)


def exposure_kind(name: str) -> type[Exposure]:
    """Return the class that a specification names."""
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
