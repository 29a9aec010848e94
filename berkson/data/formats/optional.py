"""Import the libraries that only some formats need."""

from importlib import import_module
from types import ModuleType

from berkson.data.errors import DataError


def require(library: str, files: str) -> ModuleType:
    """Import a library, or say how to install it."""
    try:
        return import_module(library)
    except ImportError as error:
        raise DataError(
            f"Reading {files} needs the library {library}. Install it with: pip install {library}"
        ) from error
