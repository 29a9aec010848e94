"""Bias, variance, interval length and coverage of estimators: section 6.2 of Li et al."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from berkson.models.model import Model, problem_of
from berkson.models.priors.distributions import Jeffreys, ThetaPrior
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
from berkson.studies.result import StudyResult, counts, plus_minus, troubles
from berkson.studies.runner import Runner
from berkson.studies.truth import (
    StudyDesign,
    Truth,
    example_model,
    truth_description,
    truth_in_words,
    truths,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SimulationStudy(StudyResult):
    """The result of `simulation_study`.

    Attributes
    ----------
    table : pandas.DataFrame
        One row for each ``true_theta``, ``scenario``, ``method`` and ``prior``. The estimate's
        ``mean``, ``bias``, ``median`` and ``variance`` over the replicates, the 95% interval's mean
        ``length``, ``median_length`` and ``coverage``, and a column ``*_mcse`` of Monte Carlo
        standard errors for each. Then counts: ``fits`` with a result, and among them ``doubtful``
        ones, ``infinite`` estimates and ``unbounded`` intervals; and ``failed`` ones.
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
        table = [{**names, **_performance(rows, names["true_theta"])} for names, rows in cells]
        super().__init__(pd.DataFrame(table), self.replicates, seed, words)

    def plot(self) -> "Figure":
        """Draw bias, variance, interval length and coverage side by side, and return the figure."""
        from berkson.plots.studies import performance_panels

        return performance_panels(self.table.assign(label=self._labels()))

    def _labels(self) -> list[str]:
        names = self.table[["scenario", "method", "prior"]].itertuples(index=False)
        return [f"{scenario}: {analysis_label(*rest)}" for scenario, *rest in names]

    def _shown(self) -> tuple[pd.DataFrame, list[str]]:
        table, names = self.table, ["bias", "variance", "length", "coverage"]
        remarks = ["± is one Monte Carlo standard error.", *troubles(self._rows, "are left out")]
        if table[["infinite", "unbounded"]].to_numpy().any():
            names += ["median", "median_length"]
            remarks.append(
                f"{table['infinite'].sum():,} estimates and {table['unbounded'].sum():,} upper "
                "limits are infinite. They are included, so some means are infinite: read the "
                "medians."
            )
        shown = table[["fits"]].assign(**{name: plus_minus(table, name) for name in names})
        index = pd.MultiIndex.from_arrays([table["true_theta"], self._labels()])
        return shown.set_axis(index), remarks


def _performance(rows: pd.DataFrame, theta: float) -> dict[str, Any]:
    fitted = rows[rows["status"].isin(["ok", "warning"])]
    estimate = fitted["estimate"].to_numpy()
    lower, upper = fitted[["lower", "upper"]].dropna().to_numpy().T
    length = upper - np.where(np.isinf(lower), 0, lower)  # both limits can be infinite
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
        "unbounded": int(np.isinf(upper).sum()),
    }


def simulation_study(
    design: StudyDesign | Model,
    *,
    theta: float | Sequence[float],
    coefficients: Mapping[str, float] | None = None,
    methods: Sequence[str] = ("sample",),
    scenarios: Sequence[str] | None = None,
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
        A Model keeps its rows, covariates, reconstructed doses and GSDs; true doses and cases are
        drawn anew, with the classical share and the correlations at their midpoints. It needs a
        Bernoulli, binomial or Poisson outcome, and response="err" without modifiers.
    theta : float or list of floats
        The true excess relative risk per unit of dose.
    coefficients : dict, optional
        For a Model, the true value of every coefficient by name. The default is those that, at
        each theta, make the cohort's own number of cases the expected number.
    methods : list of str, default ["sample"]
        Estimators by function name, as for `compare`.
    scenarios : list of str, optional
        What the analyses assume, as names for `Model.scenario`. The default is the true scenario.
    priors : list of priors, optional
        Priors of theta for "sample". The default is the model's, or Jeffreys' for a StudyDesign.
    settings : dict, optional
        Arguments by method. Without any, "sample" runs only until theta and the coefficients have
        an effective sample size of 400 and R-hat below 1.01.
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
    default = design.priors["theta"] if isinstance(design, Model) else Jeffreys()
    chosen = theta_priors(priors, arguments, [default])
    assumed = listed("scenarios", scenarios)
    for name in assumed:
        example.scenario(name)
    for prior in chosen:
        with_priors(example, {"theta": prior})
    analyses = crossed(example, assumed or [problem_of(example).scenario], arguments, chosen)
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
        names = {"true_theta": truth.theta, **analysis.names()}
        rows = [{**names, "replicate": r, **theta_row(fit, columns)} for r, fit in enumerate(cell)]
        cells.append((names, pd.DataFrame(rows)))
    study = SimulationStudy(cells, runner.seed, truth_in_words(design))
    study._warn("replicates")
    return study


def _draw_and_fit(
    truth: Truth, analysis: Analysis, rng: np.random.Generator, seed: int, cores: int
) -> dict[str, Any]:
    return analysis.fit_theta(truth.draw(rng), seed, cores)
