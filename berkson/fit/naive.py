"""The analysis that takes each reconstructed dose as the true one."""

from berkson.fit.likelihood.inference import check_interval, likelihood_inference
from berkson.fit.likelihood.known_dose import KnownDoseLikelihood
from berkson.fit.likelihood.problem import standardise
from berkson.fit.likelihood.profile import Profile
from berkson.fit.likelihood.remarks import Remarks
from berkson.fit.result import Fit, finish
from berkson.models.model import Model


def naive(model: Model, *, interval: str = "profile") -> Fit:
    """Fit by maximum likelihood as if the doses had no error, for comparison.

    Parameters
    ----------
    model : Model
        Its dose column is used as it stands. Its errors and priors are not used.
    interval : {"profile", "wald"}, default "profile"
        The kind of interval for theta. The Wald interval is on the log scale.

    Returns
    -------
    Fit
        Its trace has the groups ``profile``, ``wald`` and ``test_of_no_effect``.
    """
    problem = standardise(model)
    check_interval(interval)
    profile = Profile(KnownDoseLikelihood(problem, problem.reported_dose), problem.null_start())
    remarks = Remarks(notes=["Every dose is taken as exact: this fit ignores all dose error."])
    return finish(
        model,
        method="naive",
        title="naive, ignoring dose error",
        settings={"interval": interval},
        **likelihood_inference(profile, interval, remarks),
    )
