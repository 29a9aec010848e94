"""Maximum likelihood, with the true exposures integrated out by quadrature."""

from typing import Any

from berkson.data.errors import ModelError
from berkson.engine.marginal import marginal_fit
from berkson.fit.availability import available_problem
from berkson.fit.likelihood.inference import check_interval, likelihood_inference
from berkson.fit.likelihood.marginal import MOST_NODES, QUADRATURE_TOLERANCE, marginal_profile
from berkson.fit.likelihood.problem import standardise
from berkson.fit.likelihood.remarks import Remarks
from berkson.fit.naive import reported_exposure_fit
from berkson.fit.result import Fit, finish
from berkson.fit.settings import whole_number
from berkson.models.exposures.reconstructed.cohort import doses_of
from berkson.models.li import is_li_model
from berkson.models.model import Model
from berkson.models.problem import Problem


def maximum_likelihood(model: Model, *, interval: str = "profile", nodes: int | None = None) -> Fit:
    """Maximise the exact likelihood under classical and shared Berkson error.

    For the model of Li et al., this is the estimate that `mcem` converges to, computed without
    simulation. Ranges for the classical share and the correlations are fixed at their midpoints,
    and priors are not used.

    Parameters
    ----------
    model : Model
        With an exact exposure the fit is ordinary regression, and with realizations it is Monte
        Carlo maximum likelihood. Other errors cannot be integrated out of the families "cox" and
        "matched".
    interval : {"profile", "wald"}, default "profile"
        The kind of interval for theta or the slope. For the model of Li et al., the Wald interval
        is on the log scale.
    nodes : int, optional
        Quadrature nodes, from 8 to 256. The default starts at 16 and doubles until the estimate is
        settled. For the model of Li et al., each shared error gets this many and each person's own
        error at least as many. Otherwise an own error gets this many and a shared error half.

    Returns
    -------
    Fit
        Its trace has the groups ``profile``, ``wald`` and ``test_of_no_effect``, the last with the
        likelihood-ratio ``statistic`` and ``p_value`` for no effect.
    """
    problem = available_problem(model, "maximum_likelihood")
    check_interval(interval)
    if problem.measured.has_realizations:
        from berkson.fit.realizations.monte_carlo import monte_carlo_likelihood

        return monte_carlo_likelihood(problem, interval, nodes)
    if nodes is not None and (nodes := whole_number("nodes", nodes, 8)) > MOST_NODES:
        raise ModelError(f"nodes must be at most {MOST_NODES}, not {nodes}.")
    if is_li_model(problem):
        fields = _papers_model(problem, interval, nodes)
    elif problem.measured.exact:
        fields = {**reported_exposure_fit(problem, interval), "settings": {"interval": interval}}
    else:
        fields = marginal_fit(problem, interval, nodes)
    return finish(problem, method="maximum_likelihood", title="maximum likelihood", **fields)


def _papers_model(problem: Problem, interval: str, nodes: int | None) -> dict[str, Any]:
    profile, nodes, error = marginal_profile(standardise(problem), nodes)
    remarks = Remarks()
    remarks.on_midpoints(doses_of(problem).arrays, correlations=True)
    if error > QUADRATURE_TOLERANCE:
        remarks.warnings.append(
            f"The quadrature with {nodes} nodes is not accurate: twice as many change the result "
            f"by about {error:.1%}. Use more nodes, or bk.sample."
        )
    fields = likelihood_inference(profile, interval, remarks)
    return {**fields, "settings": {"interval": interval, "nodes": nodes}}
