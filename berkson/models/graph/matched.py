"""Matched sets whose members' exposures are uncertain.

Cases were selected for their true exposures. For a rare disease the chance that member i is the
case is therefore E[r_i] / sum(E[r]), with r the relative risk and the expectation over each
member's own error. Averaging the usual likelihood would give E[r_i / sum(r)], which is flatter,
and so overstates the effect.
"""

from berkson.models.problem import Problem
from berkson.models.scatter import NormalScatter
from berkson.numerics.array_math import Parameters, Tensor

_TINY = 1e-100


def has_expected_risks(problem: Problem) -> bool:
    """Whether this is a matched model whose expected relative risks exist in closed form."""
    if not problem.outcome.retrospective or problem.further or problem.measured.exact:
        return False
    return problem.measured.has_mean_risk(problem.predictor.response)


def observe_sets(problem: Problem, parameters: Parameters, exposure: Tensor) -> None:
    """Add the outcome to the enclosing graph, which holds `exposure` and its own errors."""
    import pymc as pm
    import pytensor.tensor as pt
    from pytensor.graph.replace import graph_replace

    predictor, outcome = problem.predictor, problem.outcome
    eta = predictor(parameters, exposure)
    if (own := pm.modelcontext(None).named_vars.get("own_error")) is None:
        outcome.observe(eta)
        return
    size = len(pm.modelcontext(None).coords["uncertain_person"])
    centre, raised = (graph_replace(exposure, {own: pt.full(size, z, own.dtype)}) for z in (0, 1))
    if multiplicative := problem.measured.normal_scale == "log":
        sd = pt.log((raised + _TINY) / (centre + _TINY))
        mean = centre * pt.exp(sd**2 / 2)
    else:
        sd, mean = raised - centre, centre
    expected = predictor.averaged(NormalScatter(sd, multiplicative))(parameters, mean)
    # The second term integrates to 1, and gives each case's own error its selected distribution.
    selection = ((eta - expected) * outcome.values).sum()
    pm.Potential("outcome", outcome.log_likelihood(expected).sum() + selection)
