"""Warn where an estimator leaves out a part of the error, or of the design, that matters."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from berkson.data.errors import DataError
from berkson.engine.calibration import Calibration, Errors, Influence, calibration
from berkson.engine.mixture import realizations_of
from berkson.fit.availability import refusal
from berkson.models.display import Remarks
from berkson.models.graph.matched import has_expected_risks
from berkson.models.problem import Problem
from berkson.numerics.maximiser import maximise
from berkson.numerics.profile import CUTOFF

CORRECTED = "bk.regression_calibration(model, interval='corrected')"
POOLED = "bk.DoseRealizations(..., pool=True)"
_WEIGHING = ("sample", "maximum_likelihood", "model_average", "mcem")
_SETS = 200
# Either leaves a 95% interval covering about 92%.
_NOTABLE_INFLATION, _NOTABLE_BIAS = 0.2, 0.55  # of the variance; in standard errors
_CASE_CONTROL_SHARE = 0.15  # five controls a case, or fewer


class _Check(NamedTuple):
    """A fit of the expected exposures. Arrays have an entry for each effect, and for theta2."""

    names: list[str]
    estimate: np.ndarray
    sd: np.ndarray  # if the exposures were known
    inflation: np.ndarray  # of its variance by their errors, as a fraction
    influence: Influence

    def worst_bias(self, *, rare: bool) -> tuple[str, float] | None:
        """Return the row that is most biased and its bias, if that matters."""
        with np.errstate(all="ignore"):
            bias = self.influence.bias(rare=rare)[: len(self.names)]
            size = np.nan_to_num(np.abs(bias) / self.sd / np.sqrt(1 + self.inflation))
        worst = int(size.argmax())
        return (self.names[worst], float(bias[worst])) if size[worst] > _NOTABLE_BIAS else None


def _check(calibrated: Calibration, *, with_own_errors: bool = True) -> _Check | None:
    """Return None if the fit has no finite maximum, which the estimator reports itself."""
    space = calibrated.likelihood.space
    best = maximise(calibrated.likelihood)
    count = space.layout.get("theta2", space.layout[space.blocks[0].name]).stop
    estimate = space.reported(best.point)[:count]
    if not np.isfinite(estimate).all():
        return None
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        influence = Influence(calibrated, best.point)
        variance = influence.covariance.diagonal()[:count]
        shifts = influence.shifts(with_own_errors=with_own_errors).linear
        added = shifts.var(axis=0, ddof=1)[:count]
        inflation = np.nan_to_num(added / variance)
        return _Check(space.names[:count], estimate, np.sqrt(variance), inflation, influence)
    return None


def _calibration(
    problem: Problem, *, averaged: bool = True, own_berkson_only: bool = False
) -> Calibration | None:
    with suppress(DataError):
        if not refusal(problem, "regression_calibration"):
            errors = Errors.OWN_BERKSON if own_berkson_only else Errors.OF_EXPOSURE
            return calibration(problem, _SETS, errors, averaged=averaged)
    return None


def error_doubts(
    problem: Problem, method: str, settings: Mapping[str, Any], summary: pd.DataFrame
) -> Remarks:
    """Return what is to be said of this estimator for this model, whatever else it says."""
    remarks, measured = Remarks(), problem.measured
    second_order = settings.get("order") == 2
    calibrates = method == "regression_calibration" and "interval" in settings
    corrected = settings.get("interval") == "corrected"
    weighs = second_order or (method in _WEIGHING and not measured.averaged)
    if weighs and _overstates(problem, second_order):
        remarks.warnings.append(_selection_words(problem, second_order))
    if _may_be_case_control(problem) and not settings.get("retrospective"):
        _ask_for_design(problem, weighs, remarks)
    if method == "naive" or not (calibrates or measured.has_realizations):
        return remarks
    plain = calibrates and not (corrected or second_order)
    calibrated = _calibration(problem, averaged=not plain)
    if calibrated is None or (check := _check(calibrated)) is None:
        return remarks
    if calibrates and not corrected:
        remarks.warnings += _narrowness(check)
    if measured.averaged and not calibrates:
        left = _check(calibrated._replace(sets=realizations_of(problem).without_pools))
        remarks.warnings += _narrowness(left, "error within the pools") if left else []
    if not weighs:
        remarks.warnings += _approximation(problem, check, plain)
    elif method in ("maximum_likelihood", "model_average") and not problem.case_control:
        remarks.warnings += _attenuation(check, summary)
    return remarks


def shared_error_warnings(problem: Problem) -> list[str]:
    """Return a warning if a bootstrap of rows leaves out a notable shared error."""
    calibrated = _calibration(problem)
    check = calibrated and _check(calibrated, with_own_errors=False)
    return _narrowness(check) if check else []


def _narrowness(check: _Check, error: str = "shared error") -> list[str]:
    worst = int(check.inflation.argmax())
    if check.inflation[worst] < _NOTABLE_INFLATION:
        return []
    factor = math.sqrt(1 + check.inflation[worst])
    return [
        f"The interval for {check.names[worst]} leaves out {error}, which multiplies its "
        f"standard error by about {factor:.2f}. It would cover about "
        f"{2 * ndtr(CUTOFF**0.5 / factor) - 1:.0%} of the time, not 95%. Use {CORRECTED}."
    ]


def _approximation(problem: Problem, check: _Check, plain: bool) -> list[str]:
    """Compare the risk at a row's mean exposure, or its mean relative risk, with its mean risk."""
    outcome, predictor = problem.outcome, problem.predictor
    if predictor.straight and not predictor.additive and np.any(check.estimate < 0):
        return []  # the highest true doses would have negative risks, whose mean says nothing
    found = check.worst_bias(rare=problem.case_control or outcome.groups is not None)
    if found is None:
        return []
    start = f"{found[0]} is probably biased by about {found[1]:+.2g}, which its interval omits:"
    if plain and not problem.predictor.straight:
        return [
            f"The estimate of {start} a curved response at the mean dose is not the mean response. "
            f"Use {CORRECTED}, which averages the curve."
        ]
    remedy = "bk.sample"
    if problem.measured.has_realizations:
        remedy += " on the doses from DoseRealizations.to_reconstructed"
    if "case-control" in outcome.designs and not problem.case_control:
        return [
            f"If this is a cohort, {start} this method averages odds over the error, which needs a "
            f"rare disease. Use {remedy}. For a case-control study, give design='case-control'."
        ]
    return [
        f"The estimate of {start} the risk is far from linear over the error, as it is if the "
        f"disease is common. Use {remedy}."
    ]


def _attenuation(check: _Check, summary: pd.DataFrame) -> list[str]:
    rows = summary.loc[check.names]
    shortfall = (check.estimate - rows["estimate"]) * np.sign(check.estimate)
    size = (shortfall / np.minimum(rows["sd"], check.sd * np.sqrt(1 + check.inflation))).fillna(0)
    if size.max() < _NOTABLE_BIAS:
        return []
    name = str(size.idxmax())
    return [
        f"Unshared error in the realizations pulls this method toward no effect: {name} is "
        f"{rows.loc[name, 'estimate']:.3g}, and the mean doses give "
        f"{check.estimate[check.names.index(name)]:.3g}. Use {POOLED}, or {CORRECTED}."
    ]


def _overstates(problem: Problem, second_order: bool) -> bool:
    """Say whether sampled people's likelihood, not their relative risk, is averaged over errors."""
    berkson = any(each.measured.has_berkson_error for each in problem.exposures)
    expected = has_expected_risks(problem) and not second_order
    return problem.selects_people and berkson and not expected


def _selection_words(problem: Problem, second_order: bool) -> str:
    where = "matched sets" if problem.outcome.retrospective else "a case-control study"
    remedy = f" Compare with {CORRECTED}, which does not."
    if problem.measured.has_realizations and not second_order:
        remedy = f" Too few realizations bias it the other way, and may do so more. Use {POOLED}."
    return (
        f"With Berkson error in {where}, this method overstates the effect, the more so the "
        "larger the unshared part of the error: theta can be 40% too large at a GSD of 2."
        + ("" if problem.further else remedy)
    )


def _case_share(problem: Problem) -> float:
    counts = problem.outcome.counts()
    return counts["cases"] / counts["people"]


def _may_be_case_control(problem: Problem) -> bool:
    unstated = len(problem.outcome.designs) > 1 and "design" not in problem.arguments
    return unstated and _case_share(problem) >= _CASE_CONTROL_SHARE


def _ask_for_design(problem: Problem, weighs: bool, remarks: Remarks) -> None:
    """Warn if the design would change the effect, and otherwise note what it would change."""
    start = (
        f"{_case_share(problem):.0%} of the people are cases, as in a case-control study, but they "
        "are analysed as a cohort. If they were sampled as cases and controls,"
    )
    remedy = "Give design='case-control' or design='cohort'."
    if weighs and (found := _selection_bias(problem)):
        remarks.warnings.append(
            f"{start} that selection biases {found[0]} by {-found[1]:+.2g} or more through the "
            f"Berkson error, apart from any other bias. {remedy}"
        )
    else:
        remarks.notes.append(f"{start} the intercept and absolute risks mean nothing. {remedy}")


def _selection_bias(problem: Problem) -> tuple[str, float] | None:
    """Return how far averaging odds over own Berkson error is from averaging probabilities."""
    measured = problem.measured
    if not measured.has_berkson_error or problem.outcome.sizes()[1].max() > 1:
        return None
    calibrated = _calibration(problem, own_berkson_only=True)
    if calibrated is None or (check := _check(calibrated)) is None:
        return None
    return check.worst_bias(rare=False)
