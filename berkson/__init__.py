"""Estimate an exposure's effect when the exposure is known only with error.

The public interface is the names in ``__all__``. Every submodule other than ``priors``, ``plots``
and ``custom_steps`` is private.
"""

import lazy_loader

from berkson.models import exposures as _exposures

# The stub file's names load on first use, so that the command line and workers start quickly.
_load, _, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = sorted({*_names, *_exposures.EXPOSURES})


def __getattr__(name: str) -> object:
    return _exposures.exposure_kind(name) if name in _exposures.EXPOSURES else _load(name)


def __dir__() -> list[str]:
    return sorted(__all__)
