"""The analysis that takes each reported exposure as the true one."""

from typing import Any

from berkson.engine.known_exposure import known_exposure
from berkson.fit.inference.likelihood import regression_inference
from berkson.fit.likelihood.inference import check_interval, likelihood_inference
from berkson.fit.likelihood.known_dose import KnownDoseLikelihood
from berkson.fit.likelihood.problem import standardise
from berkson.fit.likelihood.profile import Profile
from berkson.fit.likelihood.remarks import Remarks
from berkson.fit.result import Fit, finish
from berkson.models.li import is_li_model
from berkson.models.model import Model, problem_of
from berkson.models.problem import Problem
from berkson.numerics.maximiser import Search
from berkson.numerics.space import outcome_space

_IGNORES_ERROR = "Every dose is taken as exact: this fit ignores all dose error."


def naive(model: Model, *, interval: str = "profile") -> Fit:
    """Fit by maximum likelihood as if the doses had no error, for comparison.

    Parameters
    ----------
    model : Model
        Its exposure is used as it stands: the mean, for realizations or replicates.
        Its errors and priors are not used.
    interval : {"profile", "wald"}, default "profile"
        The kind of interval for theta or the slope. For the model of Li et al., the Wald interval
        is on the log scale.

    Returns
    -------
    Fit
        Its trace has the groups ``profile``, ``wald`` and ``test_of_no_effect``.
    """
    problem = problem_of(model)
    check_interval(interval)
    fit = _papers_model if is_li_model(problem) else reported_exposure_fit
    return finish(
        problem,
        method="naive",
        title="maximum likelihood" if problem.scenario == "exact" else "naive, ignoring dose error",
        settings={"interval": interval},
        **fit(problem, interval),
    )


def reported_exposure_fit(problem: Problem, interval: str) -> dict[str, Any]:
    """Return the fields of a Fit that takes the reported exposures as exact, for any model."""
    search = Search(outcome_space(problem), known_exposure(problem, problem.reported))
    remarks = Remarks(
        notes=[] if problem.measured.exact and not problem.further else [_IGNORES_ERROR]
    )
    return regression_inference(search, search.maximise(), interval, remarks)


def _papers_model(problem: Problem, interval: str) -> dict[str, Any]:
    form = standardise(problem)
    profile = Profile(KnownDoseLikelihood(form, form.reported_dose), form.null_start())
    return likelihood_inference(profile, interval, Remarks(notes=[_IGNORES_ERROR]))
