"""Every error scenario by every method and prior: Tables 1 and 2 of Li et al."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from berkson.data.errors import ModelError
from berkson.models.exposures.reconstructed.statement import SCENARIOS
from berkson.models.format1 import has_short_layout
from berkson.models.model import Model, problem_of
from berkson.models.priors.distributions import Jeffreys, ThetaPrior
from berkson.models.specification import assumptions, specification
from berkson.models.variants import with_priors
from berkson.studies import result
from berkson.studies.analyses import (
    ESTIMATORS,
    SECOND_ORDER,
    Analysis,
    analysis_label,
    crossed,
    effect_table_rows,
    listed,
    method_settings,
    theta_priors,
)
from berkson.studies.runner import Outcome, Runner

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Comparison(result.StudyResult):
    """The result of `compare`.

    Attributes
    ----------
    table : pandas.DataFrame
        One row a fit: ``scenario``, ``method``, ``prior`` (empty unless Bayesian), theta's
        ``estimate``, ``sd``, ``median``, ``lower`` and ``upper``, then ``status`` (``"ok"``,
        ``"warning"``, ``"failed"`` or ``"not run"``) and the ``message`` that explains it. Models
        other than that of Li et al. also have ``effect``, the row of the summary: ``theta`` or
        ``slope``, or for a multinomial outcome one row for each category.
    fits : list
        Each row's Fit, or None if there is none.
    seed : int
        The seed given to every random estimator.
    complete : bool
        False if the comparison was interrupted.
    """

    def __init__(
        self, model: Model, cells: list[tuple[Analysis, Outcome | None]], seed: int
    ) -> None:
        rows, self.fits = [], []
        for each, outcome in cells:
            for row in effect_table_rows(model, outcome):
                rows.append({**each.names(), **row})
                self.fits.append(result.fit_or_none(outcome, each.model(model)))
        table, self._specification = pd.DataFrame(rows), specification(problem_of(model))
        self._not_reached = result.limits_not_reached(table, self.fits)
        self._title = f"Comparison: {result.effects_title(self._specification)}"
        super().__init__(table, table, seed, assumptions(self._specification, with_priors=False))

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the table as a forest plot, and return the axes."""
        table = self.table.assign(label=self._labels())
        return result.effects_forest(
            table, self._specification, self._not_reached, group="scenario", ax=ax
        )

    def _labels(self) -> list[str]:
        labels = map(analysis_label, self.table["method"], self.table["prior"])
        return result.with_effects(labels, self.table)

    def _shown(self) -> tuple[pd.DataFrame, list[str]]:
        index = pd.MultiIndex.from_arrays([list(self.table["scenario"]), self._labels()])
        shown, notes = result.with_footnotes(self.table, index, self._not_reached)
        if "classical_share" in self._specification:
            notes.insert(
                0,
                "Methods other than Bayes fix the classical share and the correlations at their "
                "midpoints. SIMEX cannot see error shared within strata, nor can regression "
                "calibration without interval='corrected'.",
            )
        elif self._specification["scenario"] == "realizations":
            notes.insert(
                0, "Regression calibration sees shared error only if interval='corrected'."
            )
        return shown, notes


def compare(
    model: Model,
    *,
    methods: Sequence[str] | None = None,
    scenarios: Sequence[str] | None = None,
    priors: Sequence[ThetaPrior] | None = None,
    settings: Mapping[str, Mapping[str, Any]] | None = None,
    seed: int | None = None,
    cores: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
) -> Comparison:
    """Estimate theta or the slope under every error scenario, by every method and prior.

    The naive fit appears once. SIMEX, and regression calibration without the corrected interval,
    cannot see error shared within strata. So they appear under the unshared scenarios, and SIMEX
    only with classical error.

    Parameters
    ----------
    model : Model
    methods : list of str, optional
        From "naive", "maximum_likelihood", "mcem", "regression_calibration", "simex",
        "sample", and for realizations "second_order_calibration" and "model_average". The default
        is all that are defined for the model; "mcem" is much the slowest.
    scenarios : list of str, optional
        Names for `Model.scenario`. The default is all that the model's errors allow. Only
        a `ReconstructedDose` has scenarios.
    priors : list of priors, optional
        Priors of theta or the slope for "sample". The default is the model's, and for an excess
        relative risk also Jeffreys'.
    settings : dict, optional
        Arguments by method, such as ``{"sample": {"draws": 2000}}``.
    seed : int, optional
        Given to every random estimator, so that one call reproduces any row. The default is the
        checkpoint's, or a fresh one.
    cores : int, optional
        Local cores to use. The default is all.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Runs the fits in place of the local cores. The results do not depend on it.
    checkpoint : str or path-like, optional
        A folder that keeps each finished fit. The same call then resumes the study.
    progressbar : bool, default True

    Returns
    -------
    Comparison
        With ``table``, ``plot()``, ``fits``, ``seed`` and ``complete``. A fit that fails is a row
        that says why. After Ctrl-C, the rows so far.
    """
    problem_of(model)
    methods = listed("methods", methods) or default_methods(model, scenarios)
    arguments = method_settings(methods, settings)
    assumed = _scenarios(model, listed("scenarios", scenarios))
    analyses = _analyses(model, assumed, arguments, priors)
    description = {
        "kind": "compare",
        "analyses": [analysis.description() for analysis in analyses],
        "models": [specification(problem_of(analysis.model(model))) for analysis in analyses],
    }
    runner = Runner(description, seed, cores, executor, checkpoint, progressbar)
    tasks = {str(k): partial(each.fit, model, runner.seed) for k, each in enumerate(analyses)}
    outcomes = runner.run("Comparing", tasks, long_fits="mcem" in arguments)
    cells = [(each, outcomes.get(key)) for each, key in zip(analyses, tasks, strict=True)]
    comparison = Comparison(model, cells, runner.seed)
    comparison._warn("table")
    return comparison


def default_methods(model: Model, scenarios: Sequence[str] | None) -> list[str]:
    """Return the methods that are defined for the model, without those that repeat another."""
    methods = list(ESTIMATORS)
    if not problem_of(model).measured.has_realizations:
        methods = [name for name in methods if name not in (SECOND_ORDER, "model_average")]
    if has_short_layout(problem_of(model)):  # its checkpoints number even those that fail
        return methods
    if problem_of(model).measured.exact:
        return ["naive", "sample"]
    names = _scenarios(model, listed("scenarios", scenarios))
    return [m for m in methods if not all(Analysis(m, {}, name).refusal(model) for name in names)]


def _analyses(
    model: Model, scenarios: list[str], arguments: dict[str, dict[str, Any]], priors: Any
) -> list[Analysis]:
    problem = problem_of(model)
    effect = problem.predictor.response.effect
    default = [model.priors[effect], *([] if problem.predictor.additive else [Jeffreys()])]
    completed: list[Any] = [
        with_priors(model, {effect: prior}).priors[effect]
        for prior in theta_priors(priors, arguments, default)
    ]
    analyses = crossed(model, scenarios, arguments, completed)
    if problem.scenario == "exact":  # the naive fit then ignores nothing
        return [each._replace(scenario="exact") for each in analyses]
    return analyses


def _scenarios(model: Model, names: list[str]) -> list[str]:
    found = [problem_of(model.scenario(name)).scenario for name in names]
    for name in () if names else SCENARIOS:
        with suppress(ModelError):  # the model lacks that kind of error
            found.append(problem_of(model.scenario(name)).scenario)
    return found or [problem_of(model).scenario]
