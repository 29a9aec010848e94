"""Other assumptions about a model's priors and errors."""

from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from berkson.data.errors import DataError, ModelError
from berkson.models.model import Model, problem_of
from berkson.models.variants import with_exposure, with_priors

AS_STATED = "as stated"

_OF_PRIORS = {"theta_prior": "", "priors": ""}


class Alternative(NamedTuple):
    """A model under other assumptions."""

    model: Model
    changes: Mapping[str, Any] = {}
    changes_priors: bool = False
    notes: tuple[str, ...] = ()  # of anything that could not be done as asked

    def columns(self) -> dict[str, float]:
        """Return the assumptions about error as numbers."""
        problem = problem_of(self.model)
        return problem.exposure._assumed(problem.measured, self.changes)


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


def _variations(model: Model) -> dict[str, str]:
    """Return what may be varied, and how each begins a name in a grid."""
    return {**_OF_PRIORS, **model.exposure._variations}


def _check_names(model: Model, changes: Any) -> None:
    known = _variations(model)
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
        start = _variations(model)[name]
        axes.append([(name, v, start + _words(name, v, k)) for k, v in enumerate(values, 1)])
    return [
        (", ".join(words for *_, words in point), {name: value for name, value, _ in point})
        for point in product(*axes)
        if point
    ]


def _words(name: str, value: Any, position: int) -> str:
    def short(item: Any, sign: str = "") -> str:
        return f"{item:{sign}g}" if isinstance(item, int | float) else str(item)

    if isinstance(value, tuple | list):
        return " to ".join(map(short, value))
    if name == "priors" and isinstance(value, Mapping):
        return ", ".join(f"{parameter} ~ {prior}" for parameter, prior in value.items())
    if hasattr(value, "items"):
        return f"table {position}"
    return short(value, "+" if name.endswith("_shift") else "")


def _apply(model: Model, changes: Any) -> Alternative:
    _check_names(model, changes)
    priors = changes.get("priors", {})
    if not isinstance(priors, Mapping):
        raise ModelError("priors must be a dict by parameter. For theta alone, use theta_prior.")
    if "theta_prior" in changes:
        if "theta" in priors:
            raise ModelError("Give theta's prior once, in theta_prior or in priors.")
        priors = {**priors, "theta": changes["theta_prior"]}
    model = with_priors(model, priors)
    notes = []
    for name in model.exposure._variations:
        if name in changes:
            change = model.exposure._vary(name, changes[name], problem_of(model).measured)
            model = with_exposure(model, change.new_columns, **change.arguments)
            notes.append(change.note)
    return Alternative(model, changes, bool(priors), tuple(filter(None, notes)))
