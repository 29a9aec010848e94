"""Other assumptions about a model's priors and errors."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from berkson.data.errors import DataError, ModelError
from berkson.models.exposures.reconstructed.cohort import cohort_of, doses_of
from berkson.models.model import Model, problem_of
from berkson.models.variants import for_everyone, with_exposure, with_priors
from berkson.studies.analyses import number

AS_STATED = "as stated"

_CHANGES = {
    "theta_prior": "",
    "priors": "",
    "classical_share": "classical share ",
    "correlation": "correlation ",
    "correlation_shift": "correlations ",
    "gsd_scale": "log GSD x ",
    "error_sd": "error SD ",
    "classical_sd": "classical SD ",
}  # with how each begins a name in a grid
_OF_PRIORS = ("theta_prior", "priors")
_OF_ERRORS = {
    "ReconstructedDose": ("classical_share", "correlation", "correlation_shift", "gsd_scale"),
    "ClassicalError": ("error_sd",),
    "BerksonError": ("error_sd", "classical_sd", "correlation"),
}
# The changes that are arguments of an exposure, with their names there.
_ARGUMENTS = {
    **{name: name for name in ("classical_share", "correlation", "classical_sd")},
    "error_sd": "sd",
}


class Alternative(NamedTuple):
    """A model under other assumptions."""

    model: Model
    correlation_shift: float = 0.0
    gsd_scale: float = 1.0
    changes_priors: bool = False
    clipped: int = 0  # strata whose shifted correlation was held within [0, 1]

    def columns(self) -> dict[str, float]:
        """Return the assumptions about error as numbers."""
        if "error_sd" in _error_changes(self.model):
            sd = self.model.exposure.sd
            return {"error_sd": sd if isinstance(sd, float) else math.nan}
        if "gsd_scale" not in _error_changes(self.model):
            return {}
        doses = cohort_of(problem_of(self.model)).doses
        return {
            "classical_share_low": doses.share_low,
            "classical_share_high": doses.share_high,
            "correlation_low": float(doses.rho_low.min()),
            "correlation_high": float(doses.rho_high.max()),
            "correlation_shift": self.correlation_shift,
            "gsd_scale": self.gsd_scale,
        }


def build_alternatives(model: Model, named: Any, grid: Any) -> dict[str, Alternative]:
    """Return the model as stated, then each named alternative, then the grid's combinations."""
    if not isinstance(named, Mapping | None):
        raise ModelError(
            "alternatives must be a dict of changes by name, such as "
            "{'larger errors': {'gsd_scale': 1.2}}."
        )
    wanted = [*(named or {}).items(), *_combinations(model, grid)]
    if not wanted:
        raise ModelError("There is nothing to vary. Give alternatives or grid.")
    built = {AS_STATED: Alternative(model)}
    for name, changes in wanted:
        if str(name) in built:
            raise ModelError(f"Two rows would be named {name!r}. Rename or remove one.")
        try:
            built[str(name)] = _apply(model, changes)
        except (ModelError, DataError) as error:
            raise type(error)(f"In the alternative {name!r}: {error}") from None
    return built


def _error_changes(model: Model) -> tuple[str, ...]:
    return _OF_ERRORS.get(type(problem_of(model).exposure).__name__, ())


def _check_names(model: Model, changes: Any) -> None:
    known = (*_OF_PRIORS, *_error_changes(model))
    if not isinstance(changes, Mapping):
        raise ModelError(f"Give a dict whose keys are among: {', '.join(known)}.")
    for name in changes:
        if name not in known:
            raise ModelError(
                f"Cannot vary {name!r} in this model. Choose from: {', '.join(known)}."
            )


def _combinations(model: Model, grid: Any) -> list[tuple[str, dict[str, Any]]]:
    if grid is None:
        return []
    _check_names(model, grid)
    axes = []
    for name, values in grid.items():
        # A tuple could be two values or one range.
        if not isinstance(values, list | np.ndarray | range) or not len(values):
            raise ModelError(
                f"grid[{name!r}] must be a list of values, in square brackets, not {values!r}."
            )
        axes.append([(name, value, _words(name, value, k)) for k, value in enumerate(values, 1)])
    return [
        (", ".join(words for *_, words in point), {name: value for name, value, _ in point})
        for point in product(*axes)
        if point
    ]


def _words(name: str, value: Any, position: int) -> str:
    def short(item: Any, sign: str = "") -> str:
        return f"{item:{sign}g}" if isinstance(item, int | float) else str(item)

    if isinstance(value, tuple | list):
        text = " to ".join(map(short, value))
    elif name == "priors" and isinstance(value, Mapping):
        text = ", ".join(f"{parameter} ~ {prior}" for parameter, prior in value.items())
    elif hasattr(value, "items"):
        text = f"table {position}"
    else:
        text = short(value, "+" if name == "correlation_shift" else "")
    return _CHANGES[name] + text


def _apply(model: Model, changes: Any) -> Alternative:
    _check_names(model, changes)
    priors = changes.get("priors", {})
    if not isinstance(priors, Mapping):
        raise ModelError("priors must be a dict by parameter. For theta alone, use theta_prior.")
    if "theta_prior" in changes:
        if "theta" in priors:
            raise ModelError("Give theta's prior once, in theta_prior or in priors.")
        priors = {**priors, "theta": changes["theta_prior"]}
    stated = {_ARGUMENTS[name]: value for name, value in changes.items() if name in _ARGUMENTS}
    model = with_exposure(with_priors(model, priors), **stated)
    shift = number("correlation_shift", changes.get("correlation_shift", 0), -1, 1)
    scale = number("gsd_scale", changes.get("gsd_scale", 1), 0)
    model, clipped = _shift_correlations(model, shift) if shift else (model, 0)
    model = model if scale == 1 else _scale_gsd(model, scale)
    return Alternative(model, shift, scale, bool(priors), clipped)


def _shift_correlations(model: Model, shift: float) -> tuple[Model, int]:
    doses = cohort_of(problem_of(model)).doses
    shifted = np.round(np.column_stack([doses.rho_low, doses.rho_high]) + shift, 12)
    held = np.clip(shifted, 0, 1)
    spans = [tuple(span) for span in held.tolist()]
    by_stratum = dict(zip(doses_of(problem_of(model)).strata, spans, strict=True))
    correlation = spans[0] if len(set(spans)) == 1 else by_stratum
    return with_exposure(model, correlation=correlation), int((held != shifted).any(axis=1).sum())


def _scale_gsd(model: Model, scale: float) -> Model:
    """Keep the reported doses, so that an arithmetic mean's geometric mean moves with its GSD."""
    with np.errstate(over="ignore"):
        gsd = np.exp(scale * cohort_of(problem_of(model)).doses.log_gsd)
    if gsd.max() == math.inf:
        raise ModelError(f"gsd_scale={scale:g} makes a GSD infinite. Write 120% as 1.2.")
    if not isinstance(stated := model.exposure.gsd, str):
        return with_exposure(model, gsd=float(gsd[0]))
    return with_exposure(model, {"gsd": (f"{stated} ** {scale:g}", for_everyone(model, gsd, 1.0))})
