"""Regression calibration: in two stages (Li et al., section 4.1), or from realizations."""

import math

import numpy as np

from berkson.data.errors import ModelError
from berkson.engine.known_exposure import KnownExposure
from berkson.engine.mixture import realizations_of
from berkson.engine.regression import outcome_space
from berkson.engine.second_order import SecondOrder
from berkson.engine.targets import known_exposure
from berkson.fit.availability import available_problem
from berkson.fit.error_doubts import CORRECTED
from berkson.fit.inference.bootstrap import Replicate
from berkson.fit.inference.corrected import corrected_inference
from berkson.fit.inference.likelihood import (
    Inference,
    add_first_stage,
    likelihood_inference,
    wants_profile,
)
from berkson.fit.inference.peak import highest_peak
from berkson.fit.inference.two_stage import TwoStage, first_fit, judged, restart
from berkson.fit.result import Fit, finish
from berkson.models.display import Remarks
from berkson.models.exposures.latent import Latent
from berkson.models.model import Model
from berkson.models.options import one_of, resolve_seed, whole_number
from berkson.models.problem import Problem
from berkson.numerics.maximiser import Maximum, maximise
from berkson.numerics.target import Target

_INTERVALS = ("corrected", "profile", "wald")
_LARGEST_FACTOR = 3


def regression_calibration(
    model: Model,
    *,
    calibration: str | None = None,
    bootstrap: int = 1000,
    seed: int | None = None,
    order: int = 1,
    interval: str | None = None,
    progressbar: bool = True,
) -> Fit:
    """Replace each exposure by its expectation given the data, and fit as if that were exact.

    Only ``interval="corrected"`` allows for error that is shared within strata or realizations.
    A range for the classical share or a correlation is fixed at its midpoint, and priors are not
    used.

    Parameters
    ----------
    model : Model
    calibration : {"regression", "model"}, optional
        "regression" predicts true exposure by least squares from the first measurement and the
        covariates, and is the default for a `ClassicalError` whose design allows it. "model" fits
        the error model to all the measurements by maximum likelihood. It is the more precise, but
        relies on the error being unbiased.
    bootstrap : int, default 1000
        Number of bootstrap samples of people, matched sets, or the groups of a `BerksonError`.
        Each refits both stages. With 0 there is only the estimate, and no interval.
    seed : int, optional
        For the bootstrap; the estimate does not depend on it.
    order : {1, 2}, default 1
        For `DoseRealizations` only. 2 is extended regression calibration, which expands the
        likelihood to second order in the dose errors.
    interval : {"corrected", "profile", "wald"}, optional
        "corrected" serves any exposure, with no bootstrap. It widens the profile interval for
        shared error and for the uncertainty of the calibration, averages a curved response over
        the error, and lets theta be negative. The other two are for `DoseRealizations`, whose
        default is "profile", and take the mean doses as exact.
    progressbar : bool, default True

    Returns
    -------
    Fit
        Percentile intervals. ``trace["bootstrap"]`` has every replicate's ``estimate`` and
        ``status``. If the bootstrap is interrupted, ``complete`` is False.
    """
    problem = available_problem(model, "regression_calibration")
    bootstrap, seed = whole_number("bootstrap", bootstrap, 0), resolve_seed(seed)
    if interval is not None and one_of("interval", interval, _INTERVALS) == "corrected":
        return _corrected(problem, calibration, order)
    if problem.measured.has_realizations:
        return _calibrate_realizations(problem, calibration, order, interval)
    if order != 1 or interval is not None:
        raise ModelError(
            "order, and any interval but 'corrected', apply only to a bk.DoseRealizations. Leave "
            "them out, or on the command line use --method rc in place of erc."
        )
    stages = TwoStage(problem)
    calibration = _choose_calibration(problem, stages.latent, calibration)
    rng = np.random.default_rng(seed)
    found = _calibrate(stages, calibration == "regression", bootstrap, rng, progressbar)
    if not problem.measured.exact:
        found.remarks.notes.append(
            "Each true exposure is replaced by what the measurements lead one to expect. "
            + _approximation(problem)
        )
    return finish(
        problem,
        method="regression_calibration",
        title="regression calibration",
        settings={"bootstrap": bootstrap, "seed": seed, "calibration": calibration},
        **found.fields(),
    )


def _corrected(problem: Problem, calibration: str | None, order: int) -> Fit:
    if calibration not in (None, "model") or order != 1:
        raise ModelError(
            "interval='corrected' is for first-order calibration by the error model. Leave out "
            "order and calibration, or on the command line use --method rc in place of erc."
        )
    found = corrected_inference(problem)
    return finish(
        problem,
        method="regression_calibration",
        title="regression calibration, with corrected intervals",
        settings={"interval": "corrected"},
        **found.fields(),
    )


def _choose_calibration(problem: Problem, latent: Latent, calibration: str | None) -> str:
    """Return the user's calibration, or by default a regression if the design has one."""
    if calibration not in (None, "regression", "model"):
        raise ModelError(f"calibration must be 'regression' or 'model', not {calibration!r}.")
    obstacle = latent.obstacle_to_regression()
    if not obstacle and problem.predictor.response.theta2_power:
        obstacle = "the response is curved"
    if obstacle and calibration == "regression":
        raise ModelError(
            f"calibration='regression' cannot be used: {obstacle}. Use calibration='model'."
        )
    return calibration or ("model" if obstacle else "regression")


def _calibrate(
    stages: TwoStage, by_regression: bool, samples: int, rng: np.random.Generator, progressbar: bool
) -> Inference:
    def calibrated(likelihood: KnownExposure, latent: Latent) -> KnownExposure:
        if by_regression:
            return likelihood.at(latent.regressed()[0])
        return likelihood.expecting(latent.given(latent.first_stage().fit()))

    latent, remarks = stages.latent, Remarks()
    peak = first_fit(calibrated(stages.likelihood, latent))
    near = restart(peak)

    def refit(likelihood: KnownExposure, latent: Latent, rows: np.ndarray) -> Replicate:
        target = calibrated(likelihood, latent)
        return judged(target, maximise(target, near, tolerance=target.replicate_tolerance))

    replicates = stages.resample(refit, samples, rng, progressbar)
    found = stages.inference("Regression calibration", peak, replicates, remarks)
    if by_regression:
        remarks.notes.append(latent.regressed()[1])
    else:
        add_first_stage(latent, found, correlations=False)
    return found


def _approximation(problem: Problem) -> str:
    """Say what is given up by using expectations."""
    predictor, outcome, response = problem.predictor, problem.outcome, problem.predictor.response
    if not (response.polynomial or response.log_linear):
        return (
            "The curve is evaluated at each row's expected exposure, not averaged over its error, "
            "which biases its parameters if that error is large."
        )
    if outcome.additive:
        return (
            "The mean outcome is then exact, but residual_sd includes the scatter that the "
            "remaining error in exposure causes."
        )
    if predictor.additive:
        return (
            f"This takes the log of the {outcome.measure} to be linear in expected exposure, which "
            "holds nearly if the slope times the remaining error is small."
        )
    return (
        "The excess relative risk is replaced by its expectation, which is exact for a rate, and "
        "nearly so for odds or a hazard if the disease is rare."
    )


def _calibrate_realizations(
    problem: Problem, calibration: str | None, order: int, interval: str | None
) -> Fit:
    """Fit each row's mean dose, with the likelihood expanded about it to the given order."""
    if calibration is not None:
        raise ModelError("calibration does not apply to realizations, whose mean is used.")
    interval = "profile" if interval is None else interval
    limits = wants_profile(interval)
    if (order := whole_number("order", order, 1)) > 2:
        raise ModelError(f"order must be 1 or 2, not {order}.")
    target: Target = known_exposure(problem)
    best, remarks = maximise(target), Remarks()
    if order == 1:
        remarks.notes.append(
            "Each dose is the mean of its realizations, and their spread is not used. With shared "
            "error the interval is too narrow; interval='corrected' allows for it."
        )
    else:
        # The expansion reaches toward every realization, so it has their floor.
        space = outcome_space(problem.taking_as_known(realizations_of(problem).given.max(axis=0)))
        best = Maximum(space.clip(best.point, np.ones(best.point.size, bool)))
        target = expansion = SecondOrder(problem, space)
        with np.errstate(all="ignore"):
            first = expansion.factor(space.values(best.point))
        if not first > 0:
            raise ModelError(
                "The dose errors are too large for order=2: its approximation to the likelihood "
                f"is negative at the estimate for order=1. Use {CORRECTED}."
            )
        best = maximise(expansion, best)
        last = expansion.factor(space.values(best.point))
        factor = max(first, last, key=lambda each: abs(math.log(each)))
        if not 1 / _LARGEST_FACTOR < factor < _LARGEST_FACTOR:
            remarks.warnings.append(
                f"The second-order term multiplies the likelihood by {factor:.3g}. An expansion is "
                f"reliable only while that is near 1. Use {CORRECTED}."
            )
    found = likelihood_inference(problem, highest_peak(target, best, limits=limits), remarks)
    return finish(
        problem,
        method="regression_calibration",
        title="regression calibration" if order == 1 else "extended regression calibration",
        settings={"order": order, "interval": interval},
        **found.fields(),
    )
