"""One model under other priors and other assumptions about error: Table 3 of Li et al."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from berkson.data.errors import DataError, ModelError
from berkson.fit.headline import leading_values
from berkson.fit.result import Fit
from berkson.models.model import Model, problem_of
from berkson.models.specification import assumptions, specification
from berkson.models.variants import with_exposure, with_priors
from berkson.studies.analyses import Analysis, effect_table_rows, method_settings
from berkson.studies.result import (
    StudyResult,
    effects_forest,
    effects_title,
    figure_title,
    fit_or_none,
    limits_not_reached,
    with_effects,
    with_footnotes,
)
from berkson.studies.runner import Outcome, Runner

if TYPE_CHECKING:
    from matplotlib.axes import Axes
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


class Sensitivity(StudyResult):
    """The result of `sensitivity`.

    Attributes
    ----------
    table : pandas.DataFrame
        One row an ``alternative``, the first ``"as stated"``: theta's ``estimate``, ``sd``,
        ``median``, ``lower`` and ``upper``, ``status`` and ``message`` as for `compare`, then the
        assumptions: ``method``, theta's ``prior``, ``classical_share_low`` and ``_high``,
        ``correlation_low`` and ``_high`` over all strata, ``correlation_shift`` and ``gsd_scale``.
        A `ClassicalError` or `BerksonError` has ``error_sd`` in place of the last six: NaN unless
        it is one number. ``effect`` is as for `compare`.
    fits : dict
        Each alternative's Fit by name, or None if there is none.
    seed : int
        The seed given to every fit.
    complete : bool
        False if the study was interrupted.
    """

    def __init__(
        self,
        alternatives: Mapping[str, Alternative],
        outcomes: list[Outcome | None],
        method: str,
        seed: int,
    ) -> None:
        self.fits: dict[str, Fit | None] = {}
        rows = []
        for (name, each), outcome in zip(alternatives.items(), outcomes, strict=True):
            self.fits[name] = fit_or_none(outcome, each.model)
            effect = problem_of(each.model).predictor.response.effect
            prior = str(each.model.priors[effect]) if method == "sample" else ""
            stated = {"method": method, "prior": prior, **each.columns()}
            found = effect_table_rows(each.model, outcome)
            rows += [{"alternative": name, **row, **stated} for row in found]
        self._remarks = [
            f"In {name!r}, {note}." for name, each in alternatives.items() for note in each.notes
        ]
        self._specification = specification(problem_of(alternatives[AS_STATED].model))
        self._title = f"sensitivity analysis: {effects_title(self._specification)}"
        table = pd.DataFrame(rows)
        self._not_reached = limits_not_reached(table, map(self.fits.get, table["alternative"]))
        words = assumptions(self._specification, with_priors=method == "sample")
        super().__init__(table, table, seed, words)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw a forest plot, with a line at the estimate as stated, and return the axes."""
        table = self.table.assign(label=self._labels())
        ax = effects_forest(table, self._specification, self._not_reached, ax=ax)
        for stated in leading_values(table)[table["alternative"] == AS_STATED]:
            if 0 < abs(stated) < float("inf"):
                ax.axvline(stated, color="0.5", ls="--", lw=1, zorder=1)
        return ax

    def _labels(self) -> list[str]:
        return with_effects(self.table["alternative"], self.table)

    def plot_posteriors(self, *, ax: "Axes | None" = None) -> "Axes":
        """Overlay the posterior densities of theta or the slope, and return the axes."""
        from berkson.plots import posterior_density

        ax = posterior_density({name: fit for name, fit in self.fits.items() if fit}, ax=ax)
        ax.set_title(figure_title(self._specification), loc="left", size="medium")
        return ax

    def _shown(self) -> tuple[pd.DataFrame, list[str]]:
        shown, notes = with_footnotes(self.table, pd.Index(self._labels()), self._not_reached)
        return shown, [*self._remarks, *notes]


def sensitivity(
    model: Model,
    *,
    alternatives: Mapping[str, Mapping[str, Any]] | None = None,
    grid: Mapping[str, Sequence[Any]] | None = None,
    method: str = "sample",
    settings: Mapping[str, Mapping[str, Any]] | None = None,
    seed: int | None = None,
    cores: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
) -> Sensitivity:
    """Fit a model as stated, and again under each alternative assumption.

    These can be changed:

    - ``theta_prior``: a prior for theta. ``priors``: a dict of priors by parameter.
    - ``classical_share``, ``correlation``, ``common_gsd``: as `ReconstructedDose` takes them.
    - ``correlation_shift``: added to both ends of every stratum's range, within 0 to 1.
    - ``gsd_scale``: multiplies log GSD, so 2 squares each GSD and 0 removes all error. The reported
      doses stay as they are, whether geometric or arithmetic means.
    - ``error_sd``: the ``sd`` of a `ClassicalError` or `BerksonError`; 0 removes that error. For a
      `BerksonError`, also ``classical_sd`` and ``correlation``.

    Parameters
    ----------
    model : Model
    alternatives : dict, optional
        Changes by name, such as ``{"higher correlations": {"correlation_shift": 0.2}}``.
    grid : dict, optional
        Lists of values, such as ``{"gsd_scale": [0.8, 1.2], "classical_share": [0, (0.2, 0.6)]}``.
        Every combination is fitted.
    method : str, default "sample"
        The estimator, by function name.
    settings, seed, cores, executor, checkpoint, progressbar
        As for `compare`.

    Returns
    -------
    Sensitivity
        With ``table``, ``plot()``, ``plot_posteriors()``, ``fits``, ``seed`` and ``complete``.
    """
    problem_of(model)
    arguments = method_settings([method], settings)
    analysis = Analysis(method, arguments[method])
    analysis.require_defined(model)
    built = _build_alternatives(model, alternatives, grid)
    if method != "sample" and any(each.changes_priors for each in built.values()):
        raise ModelError(f"{method} does not use priors. Use method='sample' to vary them.")
    description = {
        "kind": "sensitivity",
        "analysis": analysis.description(),
        "models": [specification(problem_of(each.model)) for each in built.values()],
    }
    runner = Runner(description, seed, cores, executor, checkpoint, progressbar)
    tasks = {
        str(k): partial(analysis.fit, each.model, runner.seed)
        for k, each in enumerate(built.values())
    }
    outcomes = runner.run("Fitting", tasks, long_fits=method == "mcem")
    study = Sensitivity(built, [outcomes.get(key) for key in tasks], method, runner.seed)
    study._warn("table")
    return study


def _build_alternatives(model: Model, named: Any, grid: Any) -> dict[str, Alternative]:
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
