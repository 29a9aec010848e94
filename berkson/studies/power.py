"""What shared error costs a planned study in power to detect a dose response."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from berkson.fit.inference.likelihood import test_of_no_effect
from berkson.fit.maximum_likelihood import maximise_marginal
from berkson.models.exposures.reconstructed.cohort import doses_of
from berkson.models.model import Model, problem_of
from berkson.models.options import number
from berkson.studies import performance
from berkson.studies.analyses import theta_row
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
    from matplotlib.axes import Axes

_UNSHARED = "unshared"
# errors: (whether they are truly shared, whether the test allows for it)
_CASES = {_UNSHARED: (False, False), "shared": (True, True), "shared but ignored": (True, False)}


class Power(StudyResult):
    """The result of `power`.

    Attributes
    ----------
    table : pandas.DataFrame
        One row for each ``true_theta`` and ``errors``: ``"unshared"``, ``"shared"``, or ``"shared
        but ignored"`` by the test. ``power``, its ``loss`` against unshared errors, their Monte
        Carlo standard errors ``power_mcse`` and ``loss_mcse``, the mean number of ``cases``, and
        counts of ``fits`` with a result, ``doubtful`` ones among them, and ``failed`` ones.
    replicates : pandas.DataFrame
        One row a test, with its ``statistic``, ``p_value``, ``status`` and ``message``.
    alpha : float
    seed : int
    complete : bool
        False if the study was interrupted.
    """

    _title = "power study"

    def __init__(
        self, rows: pd.DataFrame, alpha: float, seed: int, words: Mapping[str, str]
    ) -> None:
        self.replicates, self.alpha = rows, alpha
        # A study whose analysis fails has not shown an effect.
        rejects = (rows["p_value"] < alpha).astype(float).where(rows["status"] != "not run")
        table = []
        for (theta, errors), group in rows.groupby(["true_theta", "errors"], sort=False):
            own = rejects[group.index].to_numpy()
            unshared = rejects[(rows["true_theta"] == theta) & (rows["errors"] == _UNSHARED)]
            lost = unshared.to_numpy() - own
            table.append(
                {
                    "true_theta": theta,
                    "errors": errors,
                    **performance.proportion("power", own[~np.isnan(own)]),
                    **performance.mean("loss", lost[~np.isnan(lost)]),
                    "cases": group["cases"].mean(),
                    **counts(group),
                }
            )
        super().__init__(pd.DataFrame(table), rows, seed, words)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw power against theta, and return the axes."""
        from berkson.plots.studies import power_curves

        return power_curves(self.table, self.alpha, ax)

    def _shown(self) -> tuple[pd.DataFrame, list[str]]:
        table = self.table.set_index(["true_theta", "errors"])
        shown = table[["fits", "cases"]].assign(
            power=plus_minus(table, "power"), loss=plus_minus(table, "loss")
        )
        shown.loc[table.index.get_level_values("errors") == _UNSHARED, "loss"] = "-"
        remark = (
            f"One-sided likelihood-ratio test of theta = 0 at level {self.alpha:g}, corrected for "
            "the boundary. The loss is against unshared errors of the same size. ± is one Monte "
            "Carlo standard error."
        )
        return shown, [remark, *troubles(self._rows, "count as not detecting the effect")]


def power(
    design: StudyDesign | Model,
    *,
    theta: float | Sequence[float],
    coefficients: Mapping[str, float] | None = None,
    alpha: float = 0.05,
    replicates: int = 500,
    seed: int | None = None,
    cores: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
) -> Power:
    """Simulate the chance of detecting a dose response, with errors unshared and shared.

    The test is the likelihood-ratio test of theta = 0 from `maximum_likelihood`. A credible
    interval cannot serve, as it never contains 0. The data sets with and without sharing use the
    same errors, which sharpens their difference.

    Parameters
    ----------
    design : StudyDesign or Model
        As for `simulation_study`. Without any correlation there is only the unshared row.
    theta : float or list of floats
        The true excess relative risk per unit of dose. At 0 the power is the test's size.
    coefficients : dict, optional
        As for `simulation_study`.
    alpha : float, default 0.05
        The one-sided level. 0.025 matches a 95% profile interval that excludes 0.
    replicates : int, default 500
        Data sets for each theta.
    seed, cores, executor, checkpoint, progressbar
        As for `compare`. A checkpoint can be resumed with more replicates or another alpha.

    Returns
    -------
    Power
        With ``table``, ``plot()``, ``replicates``, ``alpha``, ``seed`` and ``complete``.
    """
    shared = doses_of(problem_of(example_model(design))).arrays.shared
    cases = list(_CASES) if shared else [_UNSHARED]
    stated = truths(design, theta, coefficients)
    alpha = number("alpha", alpha, 0, 0.5, open_=True)
    description = {"kind": "power", **truth_description(stated, coefficients)}
    runner = Runner(description, seed, cores, executor, checkpoint, progressbar)
    pairs = list(product(stated, cases))
    outcomes = runner.simulate([partial(_test, *pair) for pair in pairs], replicates)
    columns = ["cases", "statistic", "p_value"]
    rows = [
        {"true_theta": truth.theta, "errors": errors, "replicate": r, **theta_row(found, columns)}
        for (truth, errors), cell in zip(pairs, outcomes, strict=True)
        for r, found in enumerate(cell)
    ]
    study = Power(pd.DataFrame(rows), alpha, runner.seed, truth_in_words(design))
    study._warn("replicates")
    return study


def _test(truth: Truth, errors: str, rng: np.random.Generator, *_: int) -> dict[str, Any]:
    """Test theta = 0 without computing the interval, whose doubts do not concern the test."""
    shared, allowed_for = _CASES[errors]
    model = truth.draw(rng, shared=shared)
    if not allowed_for:
        model = model.scenario("unshared-" + problem_of(model).scenario.partition("-")[2])
    settled = maximise_marginal(problem_of(model), limits=False)
    test = test_of_no_effect(settled.peak.profiles["theta"])
    doubts = {
        "The search for the maximum did not converge.": not settled.peak.profiles_converged,
        "The quadrature is not accurate.": not settled.accurate,
    }
    return {
        "cases": float(problem_of(model).outcome.values.sum()),
        **test,
        "warnings": [text for text, found in doubts.items() if found],
    }
