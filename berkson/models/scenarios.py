"""The four error scenarios of Li et al."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from berkson.data.errors import ModelError
from berkson.models.exposures.reconstructed_arrays import MeasuredDoses

if TYPE_CHECKING:
    from berkson.models.model import Model

SCENARIOS = ("shared-mixed", "unshared-mixed", "shared-berkson", "unshared-berkson")


def under_scenario(stated: "Model", name: str) -> "Model":
    """Return the model with its correlation, its classical share, both or neither set to 0."""
    if not isinstance(stated._measured, MeasuredDoses):
        raise ModelError(
            "Only a bk.ReconstructedDose has scenarios. Vary other errors with bk.sensitivity."
        )
    if name not in SCENARIOS:
        raise ModelError(f"Unknown scenario {name!r}. Choose from: {', '.join(SCENARIOS)}.")
    changes: dict[str, Any] = {}
    if name.startswith("unshared"):
        changes["correlation"] = 0.0
    if name.endswith("berkson"):
        changes["classical_share"] = 0.0
    model = stated._replace(exposure=replace(stated._stated_exposure, **changes))
    if model._scenario != name:
        unshared = name.startswith("shared") and not model._cohort.doses.shared
        needed = "correlation" if unshared else "classical_share"
        raise ModelError(f"The scenario {name!r} needs a {needed} above 0. Give one with the dose.")
    return model
