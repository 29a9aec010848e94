"""The analysis that takes each reported exposure as the true one."""

from berkson.engine.targets import known_exposure
from berkson.fit.inference.likelihood import Inference, likelihood_inference, wants_profile
from berkson.fit.inference.peak import highest_peak
from berkson.fit.result import Fit, finish
from berkson.models.display import Remarks
from berkson.models.model import Model, problem_of
from berkson.models.problem import Problem
from berkson.numerics.maximiser import maximise

_IGNORES_ERROR = "Every dose is taken as exact: this fit ignores all dose error."


def naive(model: Model, *, interval: str = "profile") -> Fit:
    """Fit by maximum likelihood as if the doses had no error, for comparison.

    Parameters
    ----------
    model : Model
        Its exposure is used as it stands: the mean, for realizations or replicates.
        Its errors and priors are not used.
    interval : {"profile", "wald"}, default "profile"
        The kind of interval for theta or the slope. Where theta cannot be negative, its Wald
        interval is on the log scale.

    Returns
    -------
    Fit
        Its trace has the groups ``profile``, ``wald`` and ``test_of_no_effect``.
    """
    problem = problem_of(model)
    title = "maximum likelihood" if problem.scenario == "exact" else "naive, ignoring dose error"
    found = reported_exposure_fit(problem, wants_profile(interval))
    if problem.further or not problem.measured.exact:
        found.remarks.notes.insert(0, _IGNORES_ERROR)
    settings = {"interval": interval}
    return finish(problem, method="naive", title=title, settings=settings, **found.fields())


def reported_exposure_fit(problem: Problem, limits: bool) -> Inference:
    """Take the reported exposures as exact. `limits` asks for profile intervals."""
    likelihood = known_exposure(problem)
    peak = highest_peak(likelihood, maximise(likelihood), limits=limits)
    return likelihood_inference(problem, peak, Remarks())
