"""Maximum likelihood, with the true doses integrated out by quadrature."""

from berkson.data.errors import ModelError
from berkson.fit.likelihood.inference import check_interval, likelihood_inference
from berkson.fit.likelihood.marginal import MOST_NODES, QUADRATURE_TOLERANCE, marginal_profile
from berkson.fit.likelihood.problem import standardise
from berkson.fit.likelihood.remarks import Remarks
from berkson.fit.result import Fit, finish
from berkson.fit.settings import whole_number
from berkson.models.model import Model


def maximum_likelihood(model: Model, *, interval: str = "profile", nodes: int | None = None) -> Fit:
    """Maximise the exact likelihood under classical and shared Berkson error.

    This is the estimate that `mcem` converges to, computed without simulation. Ranges for the
    classical share and the correlations are fixed at their midpoints, and priors are not used.

    Parameters
    ----------
    model : Model
    interval : {"profile", "wald"}, default "profile"
        The kind of interval for theta. The Wald interval is on the log scale.
    nodes : int, optional
        Quadrature nodes for each stratum's shared error, from 8 to 256; each person's own error
        gets at least as many. The default starts at 16 and doubles until theta is settled.

    Returns
    -------
    Fit
        Its trace has the groups ``profile``, ``wald`` and ``test_of_no_effect``, the last with the
        likelihood-ratio ``statistic`` and ``p_value`` for theta = 0.
    """
    problem = standardise(model)
    check_interval(interval)
    if nodes is not None and (nodes := whole_number("nodes", nodes, 8)) > MOST_NODES:
        raise ModelError(f"nodes must be at most {MOST_NODES}, not {nodes}.")
    profile, nodes, error = marginal_profile(problem, nodes)
    remarks = Remarks()
    remarks.on_midpoints(model, correlations=True)
    if error > QUADRATURE_TOLERANCE:
        remarks.warnings.append(
            f"The quadrature with {nodes} nodes is not accurate: twice as many change the result "
            f"by about {error:.1%}. Use more nodes, or bk.sample."
        )
    return finish(
        model,
        method="maximum_likelihood",
        title="maximum likelihood",
        settings={"interval": interval, "nodes": nodes},
        **likelihood_inference(profile, interval, remarks),
    )
