"""How many of the cohort's cases the exposure caused."""

from typing import Any

import numpy as np
import pandas as pd

from berkson.data.errors import ModelError
from berkson.engine.targets import known_exposure
from berkson.fit.derived.prediction import checked_reference
from berkson.fit.derived.true_exposures import require_one_exposure, true_exposures
from berkson.fit.derived.uncertainty import (
    Interval,
    finite_estimates,
    from_draws,
    interval,
    posterior_points,
    predictor_at,
    sampled_points,
)
from berkson.fit.record import FitRecord
from berkson.models.problem import Problem
from berkson.numerics.maximiser import maximise

_POINTS_ACROSS = 17


def excess_cases(fit: FitRecord, problem: Problem, reference: Any) -> pd.DataFrame:
    """See `Fit.excess_cases`."""
    outcome, predictor = problem.outcome, problem.predictor
    reference = checked_reference(fit._specification, reference)
    if outcome.additive:
        raise ModelError("A Gaussian outcome has no cases. Fit.predict gives the change in mean.")

    def at_reported(points: np.ndarray) -> np.ndarray:
        return np.array([_excess(problem, p, problem.reported, reference) for p in points])

    if fit.method == "sample":
        require_one_exposure(problem, "This estimate", "Fit.predict gives relative risks.")
        posterior, exposures = true_exposures(problem, fit.trace, fit.settings["seed"])
        pairs = zip(posterior_points(posterior, predictor), exposures, strict=True)
        case_control = bool(fit.settings.get("retrospective"))
        found = from_draws(
            np.array([_excess(problem, *pair, reference, case_control) for pair in pairs])
        )
    elif not (problem.measured.exact or fit.method == "naive"):
        raise ModelError(
            f"Excess cases need the cases' true exposures, which {fit.method} does not estimate. "
            "Use bk.sample, or bk.naive to take the exposures as exact."
        )
    elif "profile" in fit.trace.children and _has_one_effect(problem):
        # With exposures on both sides of the reference, the excess may peak between the limits.
        count = 2 if reference <= problem.reported.min() else _POINTS_ACROSS
        values = at_reported(_profile_points(fit, problem, count))
        found = Interval(values[0], values[0], values.min(axis=0), values.max(axis=0))
    else:
        found = interval(fit, predictor, at_reported, np.asarray, sampled_points(fit, predictor))
    cases = outcome.case_counts(outcome.values).sum(axis=1)
    table = found._replace(upper=np.minimum(found.upper, cases))._asdict()
    index = list(predictor.categories) or [problem.outcome_name]
    return pd.DataFrame({"cases": cases.astype(int), **table}, index)


def _excess(
    problem: Problem,
    point: np.ndarray,
    exposure: np.ndarray,
    reference: float,
    case_control: bool = False,
) -> np.ndarray:
    """Add up each case's probability of causation, 1 - (risk at the reference) / risk."""
    outcome, predictor = problem.outcome, problem.predictor.unaveraged()
    etas = np.vstack(
        [predictor_at(predictor, point[None], x) for x in (exposure, 0 * exposure + reference)]
    )
    if outcome.risk is None or case_control or problem.case_control:  # only ratios are known
        ratio = np.exp(etas[1] - etas[0])
    else:
        risk, otherwise = outcome.inverse_link(outcome.linked_risk(etas))[:, -etas.shape[1] :]
        ratio = otherwise / np.maximum(risk, np.finfo(float).tiny)
    return np.sum(outcome.case_counts(outcome.values) * (1 - ratio), axis=1)


def _has_one_effect(problem: Problem) -> bool:
    predictor = problem.predictor
    return not (predictor.categories or predictor.modifier_terms or predictor.response.theta2_power)


def _profile_points(fit: FitRecord, problem: Problem, count: int) -> np.ndarray:
    """Return the estimate, then effects from limit to limit, each with its best baseline."""
    estimate, likelihood = finite_estimates(fit, problem.predictor), known_exposure(problem)
    space = likelihood.space
    limits = fit._summary.loc[space.names[0], ["lower", "upper"]].to_numpy()
    limits = np.minimum(limits, space.greatest[0])
    if not np.isfinite(limits).all():
        raise ModelError(
            f"A limit of {space.names[0]} is infinite, so the data do not bound the excess "
            "cases. Use bk.sample."
        )
    held = (maximise(likelihood, hold=(0, x)) for x in np.linspace(limits[0], limits[1], count))
    return np.array([estimate, *(space.natural(found.point) for found in held)])
