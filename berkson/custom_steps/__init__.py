"""PyMC step methods for the graphs that `Model.to_pymc` builds.

Every step takes ``(vars=None, *, model=None, rng=None)`` like PyMC's own, but knows its
variables, so ``vars`` can be left out. Only the names in ``__all__`` are public.
"""

import lazy_loader

# The stub file's names load on first use, so that naming this module does not import PyMC.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
