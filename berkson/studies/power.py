"""What shared error costs a planned study in power to detect a dose response."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from berkson.engine.targets import known_exposure
from berkson.fit.inference.likelihood import test_of_no_effect
from berkson.fit.inference.peak import Peak, highest_peak
from berkson.fit.maximum_likelihood import maximise_marginal
from berkson.models.model import Model, problem_of
from berkson.models.options import number
from berkson.models.problem import Problem
from berkson.models.variants import as_trend
from berkson.numerics.maximiser import maximise
from berkson.studies import performance
from berkson.studies.analyses import theta_row
from berkson.studies.drawing.exposures import source_kind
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

_UNSHARED, _AS_STATED = "unshared", "as stated"
# errors: (whether they are truly shared, whether the test takes them as unshared)
_CASES = {_UNSHARED: (False, True), "shared": (True, False), "shared but ignored": (True, True)}


class Power(StudyResult):
    """The result of `power`.

    Attributes
    ----------
    table : pandas.DataFrame
        One row for each ``true_theta`` and ``errors``: ``"unshared"``, ``"shared"``, or ``"shared
        but ignored"`` by the test; for realizations, ``"as stated"``. ``power``, its ``loss``
        against unshared errors, their Monte Carlo standard errors ``power_mcse`` and ``loss_mcse``,
        the mean number of ``cases``, and counts of ``fits`` with a result, ``doubtful`` ones among
        them, and ``failed`` ones.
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
            lost = unshared.to_numpy() - own if len(unshared) else own[:0]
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
            f"One-sided likelihood-ratio test of no effect at level {self.alpha:g}, corrected for "
            "any boundary. The loss is against unshared errors of the same size. ± is one Monte "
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

    The test is the likelihood-ratio test of no effect from `maximum_likelihood`, or that of the
    expected exposures for realizations, Cox models and matched sets. It is one-sided, toward the
    true effect, and is for a linear trend: it leaves out theta2 and modifiers. Several categories
    are tested each, with Bonferroni's correction. The data sets with and without sharing use the
    same errors, which sharpens their difference.

    Parameters
    ----------
    design : StudyDesign or Model
        As for `simulation_study`. Without any correlation there is only the unshared row.
    theta : float or list of floats
        The true effect, as for `simulation_study`. At 0 the power is the test's size.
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
    example = problem_of(example_model(design))
    stated = truths(design, theta, coefficients)
    sharing = source_kind(example)(example, stated[0].errors).sharing
    cases = {True: list(_CASES), False: [_UNSHARED], None: [_AS_STATED]}[sharing]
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
    """Test for no trend without computing the interval, whose doubts do not concern the test."""
    shared, ignored = _CASES.get(errors, (True, False))
    model = truth.draw(rng, shared=shared)
    kind = source_kind(problem_of(model))
    if ignored and kind(problem_of(model), truth.errors).sharing:
        model = kind.unshared(model)
    problem = problem_of(as_trend(model))
    peak, accurate = _peak(problem)
    tests = [
        _one_sided(peak, row, upward=value >= 0)
        for row, value in zip(peak.effects, truth.effects.values(), strict=True)
    ]
    test = min(tests, key=lambda each: each["p_value"])
    doubts = {
        "The search for the maximum did not converge.": not peak.profiles_converged,
        "The quadrature is not accurate.": not accurate,
    }
    return {
        "cases": float(problem.outcome.counts().get("cases", np.nan)),
        **test,
        "p_value": min(test["p_value"] * len(tests), 1.0),  # Bonferroni's, over categories
        "warnings": [text for text, found in doubts.items() if found],
    }


def _peak(problem: Problem) -> tuple[Peak, bool]:
    """Maximise the likelihood, or failing that, that of expected exposures. Say if it is accurate.

    Errors do not matter where there is no effect, so either gives a valid test.
    """
    target = known_exposure(problem)
    if not problem.measured.has_realizations and not (latent := problem.measured.latent()).known:
        if problem.outcome.groups is None:
            settled = maximise_marginal(problem, limits=False)
            return settled.peak, settled.accurate
        target = target.expecting(latent.given(latent.fit()))
    return highest_peak(target, maximise(target), limits=False), True


def _one_sided(peak: Peak, row: str, *, upward: bool) -> dict[str, float]:
    test, space = test_of_no_effect(peak.profiles[row]), peak.target.space
    if test["sides"] == 1:
        return test
    agrees = (space.natural(peak.best.point)[space.names.index(row)] > 0) == upward
    return {
        **test,
        "sides": 1,
        "p_value": test["p_value"] / 2 if agrees else 1 - test["p_value"] / 2,
    }
