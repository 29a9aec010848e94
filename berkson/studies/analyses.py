"""The analyses that a study applies: an error scenario, an estimator and a prior."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from berkson.data.errors import ModelError
from berkson.fit.availability import method_name, refusal
from berkson.fit.maximum_likelihood import maximum_likelihood
from berkson.fit.mcem.estimator import mcem
from berkson.fit.mcmc.diagnostics import convergence_doubts, doubts, summarise
from berkson.fit.mcmc.driver import Result, sample_until
from berkson.fit.mcmc.samplers import SAMPLERS
from berkson.fit.mcmc.settings import Run, choose_sampler
from berkson.fit.model_average import model_average
from berkson.fit.naive import naive
from berkson.fit.regression_calibration import regression_calibration
from berkson.fit.result import Fit
from berkson.fit.sample import sample
from berkson.fit.simex import simex
from berkson.fit.storage.privacy import revealing
from berkson.models.exposures.reconstructed.measured import MeasuredDoses
from berkson.models.format1 import has_short_layout
from berkson.models.model import Model, problem_of
from berkson.models.priors.distributions import ThetaPrior, prior_fields
from berkson.models.problem import Problem
from berkson.models.variants import with_priors
from berkson.studies.runner import Failure, Outcome

SECOND_ORDER = "second_order_calibration"
ESTIMATORS: dict[str, Callable[..., Fit]] = {
    **{each.__name__: each for each in (naive, maximum_likelihood, mcem, regression_calibration)},
    SECOND_ORDER: partial(regression_calibration, order=2),
    **{each.__name__: each for each in (simex, model_average, sample)},
}
VALUES = ["estimate", "sd", "median", "lower", "upper"]

_BLIND_TO_SHARING = ("regression_calibration", "simex")
_NO_ERROR = "error ignored"
_CHAINS, _TUNE, _DRAWS, _MOST_DOUBLINGS = 4, 250, 750, 5


class Analysis(NamedTuple):
    """One way to fit a model. Without a scenario or a prior, the model's own is used."""

    method: str
    settings: dict[str, Any]
    scenario: str | None = None
    prior: ThetaPrior | None = None

    def model(self, model: Model) -> Model:
        """Return the model under this scenario and prior."""
        if self.scenario not in (None, _NO_ERROR, problem_of(model).scenario):
            model = model.scenario(self.scenario)
        effect = problem_of(model).predictor.response.effect
        return with_priors(model, {effect: self.prior}) if self.prior else model

    def refusal(self, model: Model) -> str | None:
        """Say why the estimator is not defined for the model under this scenario, if it is not."""
        if self.method != SECOND_ORDER:
            return refusal(problem_of(self.model(model)), self.method)
        if problem_of(model).measured.has_realizations:
            return None
        return f"{SECOND_ORDER} is for a bk.DoseRealizations. Use regression_calibration."

    def require_defined(self, model: Model) -> None:
        """Raise the `refusal`, unless format 1 records it as a study's failed fit."""
        if not has_short_layout(problem_of(model)) and (reason := self.refusal(model)):
            raise ModelError(reason)

    def fit(self, model: Model, seed: int, cores: int) -> Fit:
        """Call the estimator."""
        common = {"seed": seed, "progressbar": False, "cores": cores}
        known = _settings_of(self.method)
        arguments = {name: value for name, value in common.items() if name in known}
        return ESTIMATORS[self.method](self.model(model), **{**arguments, **self.settings})

    def fit_theta(
        self, model: Model, seed: int, cores: int, *, brief: bool = True
    ) -> dict[str, Any]:
        """Return only the effects' rows and the warnings, which is all that a replicate keeps.

        The first effect's numbers are at the top, and any others under their names.
        """
        has_strata = isinstance(problem_of(model).measured, MeasuredDoses)
        if brief and has_strata and self.method == "sample" and not self.settings:
            summary, warnings = brief_sample(self.model(model), seed)
        else:
            fit = self.fit(model, seed, cores)
            if not fit.complete:
                raise KeyboardInterrupt
            summary, warnings = fit.summary(), list(fit.warnings)
        if warnings:  # they go into a checkpoint
            warnings = list(map(revealing(problem_of(model)).censored, warnings))
        first, *others = problem_of(model).predictor.effect_rows
        further = {row: summary.loc[row].to_dict() for row in others}
        return {**summary.loc[first].to_dict(), **further, "warnings": warnings}

    def names(self) -> dict[str, Any]:
        """Return the columns that identify this analysis in a table."""
        return {"scenario": self.scenario, "method": self.method, "prior": str(self.prior or "")}

    def description(self) -> dict[str, Any]:
        """Return what identifies this analysis in a checkpoint."""
        prior = self.prior and prior_fields(self.prior)
        settings = sorted(item for item in self.settings.items() if item[0] != "cores")
        return {**self.names(), "prior": prior, "settings": settings}


def require_theta_and_dose(problem: Problem, subject: str) -> None:
    """Raise a ModelError unless the model has a ReconstructedDose, and its effect is one theta."""
    if not isinstance(problem.measured, MeasuredDoses):
        raise ModelError(
            f"{subject} is for the errors of a bk.ReconstructedDose, not of a "
            f"bk.{type(problem.exposure).__name__}. Use bk.sensitivity or bk.compare."
        )
    if (rows := problem.predictor.effect_rows) != ["theta"]:
        raise ModelError(
            f"{subject} follows a single theta, and this model has {', '.join(rows)}. Use "
            "bk.sensitivity or bk.compare."
        )


def analysis_label(method: str, prior: str) -> str:
    """Name an estimator and its prior for a reader."""
    return f"Bayes, {prior}" if prior else method_name(method)


def effect_table_rows(model: Model, outcome: Outcome | None) -> list[dict[str, Any]]:
    """Return a `theta_row` for each effect, which is named unless the model is the paper's."""
    problem = problem_of(model)
    if has_short_layout(problem):
        return [theta_row(outcome)]
    return [{"effect": row, **theta_row(outcome, row=row)} for row in problem.predictor.effect_rows]


def theta_row(
    outcome: Outcome | None, columns: Iterable[str] = VALUES, row: str = "theta"
) -> dict[str, Any]:
    """Return a task's numbers, its status, and the message that explains the status."""
    values: dict[str, Any] = {}
    if outcome is None:
        status, message = "not run", "The study was interrupted before this fit ended."
    elif isinstance(outcome, Failure):
        status, message = "failed", outcome.reason
    else:
        if isinstance(outcome, Fit):
            outcome = {**outcome.summary().loc[row].to_dict(), "warnings": outcome.warnings}
        values, message = outcome.get(row, outcome), " ".join(outcome["warnings"])
        status = "warning" if message else "ok"
        if math.isnan(values.get("estimate", 0)):
            status, message = "failed", message or "The estimator gave no estimate."
    numbers = {name: values.get(name, math.nan) for name in columns}
    return {**numbers, "status": status, "message": message}


def listed(name: str, values: Any) -> list[Any]:
    """Return one value or several as a list, which is empty for None."""
    if values is None:
        return []
    found = [values] if isinstance(values, str) or not isinstance(values, Iterable) else [*values]
    if not found:
        raise ModelError(f"{name} is empty. Give at least one value.")
    return found


def _settings_of(method: str) -> list[str]:
    return list(inspect.signature(ESTIMATORS[method]).parameters)[1:]


def method_settings(methods: list[str], settings: Any) -> dict[str, dict[str, Any]]:
    """Return each method's arguments, checking their names before anything is run."""
    settings = {} if settings is None else settings
    if not (
        isinstance(settings, Mapping) and all(isinstance(v, Mapping) for v in settings.values())
    ):
        raise ModelError("settings must be a dict by method, such as {'sample': {'draws': 2000}}.")
    for method in (*methods, *settings):
        if not isinstance(method, str) or method not in ESTIMATORS:
            raise ModelError(f"Unknown method {method!r}. Choose from: {', '.join(ESTIMATORS)}.")
        if method not in methods:
            raise ModelError(f"There are settings for {method!r}, which is not among the methods.")
    for method, given in settings.items():
        known = _settings_of(method)
        if unknown := [name for name in given if name not in known]:
            raise ModelError(f"{method} has no setting {unknown[0]!r}. It has: {', '.join(known)}.")
    return {method: dict(settings.get(method, {})) for method in methods}


def refuse_fixed_seeds(arguments: Mapping[str, Mapping[str, Any]]) -> None:
    """Raise a ModelError if every replicate would share an estimator's random numbers."""
    if any("seed" in settings for settings in arguments.values()):
        raise ModelError("Give seed to the study, not in settings: each replicate needs its own.")


def crossed(
    model: Model,
    scenarios: list[str],
    arguments: Mapping[str, dict[str, Any]],
    priors: list[ThetaPrior],
) -> list[Analysis]:
    """Return each scenario by each method and prior, without repeats or undefined pairs."""
    numbers_failures = has_short_layout(problem_of(model))  # in its checkpoints, as tasks
    for method in () if numbers_failures else arguments:
        reasons = [Analysis(method, {}, name).refusal(model) for name in scenarios]
        if all(reasons):
            raise ModelError(reasons[0])
    analyses = []
    for name in dict.fromkeys(scenarios):
        for method, settings in arguments.items():
            blind = method in _BLIND_TO_SHARING and settings.get("interval") != "corrected"
            repeats_unshared = blind and f"un{name}" in scenarios
            undefined = method == "simex" and name.endswith("berkson")
            if method == "sample":
                analyses += [Analysis(method, settings, name, p) for p in dict.fromkeys(priors)]
            elif not (method == "naive" or repeats_unshared or undefined):
                analyses.append(Analysis(method, settings, name))
    if "naive" in arguments:
        analyses.append(Analysis("naive", arguments["naive"], _NO_ERROR))
    if not analyses:
        raise ModelError("SIMEX needs a scenario with classical error. Add another method.")
    return [each for each in analyses if numbers_failures or not each.refusal(model)]


def theta_priors(priors: Any, methods: Iterable[str], default: list[Any]) -> list[ThetaPrior]:
    """Return the priors of theta that a study was given, or its default ones."""
    if priors is not None and "sample" not in methods:
        raise ModelError("Only the method 'sample' uses priors. Add it, or leave out priors.")
    if isinstance(priors, Mapping):
        raise ModelError(
            "priors must be a list of priors for theta, such as [bk.priors.Jeffreys()]."
        )
    return listed("priors", priors) or default


def brief_sample(model: Model, seed: int) -> tuple[pd.DataFrame, list[str]]:
    """Return the summary of theta and the coefficients, and any doubts about them.

    The run doubles until they pass the checks that `sample` applies to every parameter.
    """
    problem = problem_of(model)
    run = Run(draws=_DRAWS, tune=_TUNE, chains=_CHAINS, cores=1, seed=seed, progressbar=False)
    chosen, names = choose_sampler(SAMPLERS, problem, "auto"), list(problem.predictor.dimensions)
    result = sample_until(
        chosen.run(problem, run),
        run,
        lambda samples: (samples, summarise(samples.posterior[names])),
        _MOST_DOUBLINGS if chosen.doubles else 0,
        partial(_has_converged, problem.predictor.effect_rows, names[0]),
    )
    if result.interrupted or not result.complete:
        raise KeyboardInterrupt
    found = doubts(problem, result.samples.posterior, result.summary, chosen.remedy)
    return result.summary, [*found, *result.samples.warnings]


def _has_converged(rows: list[str], effect: str, result: Result) -> bool:
    draws = np.moveaxis(np.atleast_3d(result.samples.posterior[effect].to_numpy()), -1, 0)
    return not convergence_doubts(result.summary, dict(zip(rows, draws, strict=True)), remedy="")
