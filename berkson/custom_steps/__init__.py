"""PyMC step methods for the graphs that `Model.to_pymc` builds.

Every step takes ``(vars=None, *, model=None, rng=None)`` like PyMC's own, but knows its
variables, so ``vars`` can be left out. Only the names in ``__all__`` are public.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from berkson.custom_steps.gibbs import CoefficientGibbs as CoefficientGibbs
    from berkson.custom_steps.gibbs import ExposureModelGibbs as ExposureModelGibbs
    from berkson.custom_steps.gibbs import TrueExposureGibbs as TrueExposureGibbs
    from berkson.custom_steps.gibbs import VarianceGibbs as VarianceGibbs
    from berkson.custom_steps.initial import initial_points as initial_points
    from berkson.custom_steps.paper import *  # noqa: F403
    from berkson.custom_steps.receptor import receptor_steps as receptor_steps
    from berkson.custom_steps.tuned import TunedSweep as TunedSweep

# Names load on first use, so that naming this module does not import PyMC.
_HOMES = {
    "BetaMetropolis": "paper",
    "ClassicalShareMetropolis": "paper",
    "CorrelationMetropolis": "paper",
    "LatentDoseGibbs": "paper",
    "StratumMeanGibbs": "paper",
    "StratumVarianceGibbs": "paper",
    "ThetaIndependence": "paper",
    "ThetaWalk": "paper",
    "TrueDoseBlock": "paper",
    "TunedSweep": "tuned",
    "CoefficientGibbs": "gibbs",
    "ExposureModelGibbs": "gibbs",
    "TrueExposureGibbs": "gibbs",
    "VarianceGibbs": "gibbs",
    "initial_points": "initial",
    "paper_steps": "paper",
    "receptor_steps": "receptor",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
