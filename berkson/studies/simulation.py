"""Bias, variance, interval length and coverage of estimators: section 6.2 of Li et al."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from berkson.models.model import Model, problem_of
from berkson.models.priors.distributions import Jeffreys, ThetaPrior
from berkson.models.specification import specification
from berkson.models.variants import with_priors
from berkson.studies import performance
from berkson.studies.analyses import (
    VALUES,
    Analysis,
    analysis_label,
    crossed,
    listed,
    method_settings,
    refuse_fixed_seeds,
    theta_priors,
    theta_row,
)
from berkson.studies.result import StudyResult, counts, plus_minus, troubles, with_effects
from berkson.studies.runner import Runner
from berkson.studies.truth import (
    StudyDesign,
    Truth,
    example_model,
    require_same_table,
    truth_description,
    truth_in_words,
    truths,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

type _Arguments = Mapping[str, dict[str, Any]]  # by method


class SimulationStudy(StudyResult):
    """The result of `simulation_study`.

    Attributes
    ----------
    table : pandas.DataFrame
        One row for each ``true_theta``, ``scenario``, ``method`` and ``prior``. The estimate's
        ``mean``, ``bias``, ``median`` and ``variance`` over the replicates, the 95% interval's mean
        ``length``, ``median_length`` and ``coverage``, and a column ``*_mcse`` of Monte Carlo
        standard errors for each. Then counts: ``fits`` with a result, and among them ``doubtful``
        ones, ``infinite`` estimates and ``unbounded`` intervals; and ``failed`` ones. A multinomial
        outcome has these for each ``effect``, beside its ``true_value``.
    replicates : pandas.DataFrame
        One row a fit, with its ``status`` and ``message``.
    seed : int
    complete : bool
        False if the study was interrupted.
    """

    _title = "simulation study"

    def __init__(
        self, cells: list[tuple[dict[str, Any], pd.DataFrame]], seed: int, words: Mapping[str, str]
    ) -> None:
        self.replicates = pd.concat([rows for _, rows in cells], ignore_index=True)
        table = [
            {**names, **_performance(rows, names.get("true_value", names["true_theta"]))}
            for names, rows in cells
        ]
        super().__init__(pd.DataFrame(table), self.replicates, seed, words)

    def plot(self) -> "Figure":
        """Draw bias, variance, interval length and coverage side by side, and return the figure."""
        from berkson.plots.studies import performance_panels

        return performance_panels(self.table.assign(label=self._labels()))

    def _labels(self) -> list[str]:
        names = self.table[["scenario", "method", "prior"]].itertuples(index=False)
        labels = [f"{scenario}: {analysis_label(*rest)}" for scenario, *rest in names]
        return with_effects(labels, self.table)

    def _shown(self) -> tuple[pd.DataFrame, list[str]]:
        table, names = self.table, ["bias", "variance", "length", "coverage"]
        remarks = ["± is one Monte Carlo standard error.", *troubles(self._rows, "are left out")]
        if table[["infinite", "unbounded"]].to_numpy().any():
            names += ["median", "median_length"]
            remarks.append(
                f"{table['infinite'].sum():,} estimates and {table['unbounded'].sum():,} "
                "intervals are infinite. They are included, so some means are infinite: read the "
                "medians."
            )
        shown = table[["fits"]].assign(**{name: plus_minus(table, name) for name in names})
        index = pd.MultiIndex.from_arrays([table["true_theta"], self._labels()])
        return shown.set_axis(index), remarks


def _performance(rows: pd.DataFrame, theta: float) -> dict[str, Any]:
    fitted = rows[rows["status"].isin(["ok", "warning"])]
    estimate = fitted["estimate"].to_numpy()
    lower, upper = fitted[["lower", "upper"]].dropna().to_numpy().T
    length = upper - np.where(lower == np.inf, 0, lower)  # both limits can be infinite
    return {
        **performance.mean("mean", estimate),
        **performance.mean("bias", estimate - theta),
        **performance.median("median", estimate),
        **performance.variance("variance", estimate),
        **performance.mean("length", length),
        **performance.median("median_length", length),
        **performance.proportion("coverage", (lower <= theta) & (theta <= upper)),
        **counts(rows),
        "infinite": int(np.isinf(estimate).sum()),
        "unbounded": int(np.isinf(length).sum()),
    }


def simulation_study(
    design: StudyDesign | Model,
    *,
    theta: float | Sequence[float],
    coefficients: Mapping[str, float] | None = None,
    methods: Sequence[str] = ("sample",),
    scenarios: Sequence[str] | Mapping[str, Model] | None = None,
    priors: Sequence[ThetaPrior] | None = None,
    settings: Mapping[str, Mapping[str, Any]] | None = None,
    replicates: int = 200,
    seed: int | None = None,
    cores: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
) -> SimulationStudy:
    """Draw many synthetic data sets from a known truth, and see how the estimators do.

    Every analysis is applied to the same data sets.

    Parameters
    ----------
    design : StudyDesign or Model
        A Model keeps its rows, covariates and assigned exposures; true exposures and outcomes are
        drawn anew, with the classical share and the correlations at their midpoints. So are a
        `ClassicalError`'s measurements. Of realizations, one is the truth, and is kept from the
        analysis. A case-control study keeps its numbers of cases and controls.
    theta : float or list of floats
        The true effect per unit of exposure: theta or the slope, of every category if there are
        several. It may be negative if the model allows that.
    coefficients : dict, optional
        For a Model, true values by their names in a summary. Give every covariate's or none: the
        default is those that, at each theta, make the model's own outcomes the expected ones.
        ``theta2`` and modifiers are 0 by default, and ``residual_sd`` is that of `naive`.
    methods : list of str, default ["sample"]
        Estimators by function name, as for `compare`.
    scenarios : list of str, or dict of Models, optional
        What the analyses assume: names for `Model.scenario`, or other models of the design's table
        by name, such as ``{"pooled": first, "as given": second}``. The default is the truth.
    priors : list of priors, optional
        Priors of theta for "sample". The default is the model's, or Jeffreys' for a StudyDesign.
    settings : dict, optional
        Arguments by method. Without any, "sample" runs on a `ReconstructedDose` only until theta
        and the coefficients have an effective sample size of 400 and R-hat below 1.01.
    replicates : int, default 200
        Data sets for each theta.
    seed, cores, executor, checkpoint, progressbar
        As for `compare`. A checkpoint can be resumed with more replicates.

    Returns
    -------
    SimulationStudy
        With ``table``, ``plot()``, ``replicates``, ``seed`` and ``complete``.
    """
    example = example_model(design)
    stated = truths(design, theta, coefficients)
    arguments = method_settings(listed("methods", methods) or ["sample"], settings)
    refuse_fixed_seeds(arguments)
    if isinstance(scenarios, Mapping):
        analyses = _of_other_models(design, scenarios, arguments, priors)
    else:
        default = _effect_prior(design) if isinstance(design, Model) else Jeffreys()
        found = _analyses(example, listed("scenarios", scenarios), arguments, priors, default)
        analyses = [_Stated(analysis) for analysis in found]
    description = {
        "kind": "simulation_study",
        **truth_description(stated, coefficients),
        "analyses": [analysis.description() for analysis in analyses],
    }
    runner = Runner(description, seed, cores, executor, checkpoint, progressbar)
    pairs = list(product(stated, analyses))
    fits = [partial(_draw_and_fit, *pair) for pair in pairs]
    outcomes = runner.simulate(fits, replicates, long_fits="mcem" in arguments)
    cells, columns = [], [*VALUES, "ess", "r_hat"]
    for (truth, analysis), cell in zip(pairs, outcomes, strict=True):
        for effect, value in truth.effects.items():
            names = {"true_theta": truth.theta, **analysis.names()}
            if len(truth.effects) > 1:
                names |= {"effect": effect, "true_value": value}
            rows = [
                {**names, "replicate": r, **theta_row(fit, columns, effect)}
                for r, fit in enumerate(cell)
            ]
            cells.append((names, pd.DataFrame(rows)))
    study = SimulationStudy(cells, runner.seed, truth_in_words(design))
    study._warn("replicates")
    return study


class _Stated(NamedTuple):
    """An analysis, and the named model that it fits if that is not the design's."""

    analysis: Analysis
    name: str | None = None
    model: Model | None = None

    def names(self) -> dict[str, Any]:
        return self.analysis.names() | ({"scenario": self.name} if self.model else {})

    def description(self) -> dict[str, Any]:
        if self.model is None:
            return self.analysis.description()
        stated = specification(problem_of(self.model))
        return {**self.analysis.description(), "scenario": self.name, "model": stated}


def _effect_prior(model: Model) -> Any:
    return model.priors[problem_of(model).predictor.response.effect]


def _analyses(
    model: Model, scenarios: list[str], arguments: _Arguments, priors: Any, default: ThetaPrior
) -> list[Analysis]:
    """Return each scenario by each method and prior, checked against the model."""
    problem, chosen = problem_of(model), theta_priors(priors, arguments, [default])
    for name in scenarios:
        model.scenario(name)
    for prior in chosen:
        with_priors(model, {problem.predictor.response.effect: prior})
    return crossed(model, scenarios or [problem.scenario], arguments, chosen)


def _of_other_models(
    design: StudyDesign | Model, models: Mapping[str, Model], arguments: _Arguments, priors: Any
) -> list[_Stated]:
    analyses = []
    for name in listed("scenarios", models):
        require_same_table(design, name, model := models[name])
        found = _analyses(model, [], arguments, priors, _effect_prior(model))
        analyses += [_Stated(analysis, name, model) for analysis in found]
    return analyses


def _draw_and_fit(
    truth: Truth, stated: _Stated, rng: np.random.Generator, seed: int, cores: int
) -> dict[str, Any]:
    return stated.analysis.fit_theta(truth.draw(rng, stated_as=stated.model), seed, cores)
