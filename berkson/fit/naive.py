"""The analysis that takes each reported exposure as the true one."""

from typing import Any

from berkson.fit.likelihood.inference import check_interval, likelihood_inference
from berkson.fit.likelihood.known_dose import KnownDoseLikelihood
from berkson.fit.likelihood.problem import standardise
from berkson.fit.likelihood.profile import Profile
from berkson.fit.likelihood.remarks import Remarks
from berkson.fit.regression.inference import regression_inference
from berkson.fit.regression.known_exposure import known_exposure
from berkson.fit.regression.search import Search
from berkson.fit.regression.space import outcome_space
from berkson.fit.result import Fit, finish
from berkson.fit.settings import require_model
from berkson.models.model import Model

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
    require_model(model)
    check_interval(interval)
    fit = _papers_model if model._is_papers else reported_exposure_fit
    return finish(
        model,
        method="naive",
        title="maximum likelihood" if model._scenario == "exact" else "naive, ignoring dose error",
        settings={"interval": interval},
        **fit(model, interval),
    )


def reported_exposure_fit(model: Model, interval: str) -> dict[str, Any]:
    """Return the fields of a Fit that takes the reported exposures as exact, for any model."""
    search = Search(outcome_space(model), known_exposure(model, model._reported_dose))
    remarks = Remarks(
        notes=[] if model._measured.exact and not model._further else [_IGNORES_ERROR]
    )
    return regression_inference(search, search.maximise(), interval, remarks)


def _papers_model(model: Model, interval: str) -> dict[str, Any]:
    problem = standardise(model)
    profile = Profile(KnownDoseLikelihood(problem, problem.reported_dose), problem.null_start())
    return likelihood_inference(profile, interval, Remarks(notes=[_IGNORES_ERROR]))
