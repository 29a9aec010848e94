"""Matched sets whose members' exposures are uncertain.

Cases were selected for their true exposures. For a rare disease the chance that member i is the
case is therefore E[r_i] / sum(E[r]), with r the relative risk and the expectation over each
member's own error. Averaging the usual likelihood would give E[r_i / sum(r)], which is flatter,
and so overstates the effect.
"""

from berkson.models.problem import Problem
from berkson.numerics.array_math import Parameters, Tensor

_TINY = 1e-100


def has_expected_risks(problem: Problem) -> bool:
    """Whether this is a matched model whose expected relative risks exist in closed form."""
    scale = problem.measured.normal_scale
    if not problem.outcome.retrospective or problem.further or problem.measured.exact:
        return False
    # An exponential of a log-normal dose has no expectation.
    return scale == "natural" or (scale == "log" and problem.predictor.response.polynomial)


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
    if predictor.additive:
        at_centre = predictor(parameters, centre)
        expected = at_centre + (predictor(parameters, raised) - at_centre) ** 2 / 2
    else:
        log_variance = pt.log((raised + _TINY) / (centre + _TINY)) ** 2
        mean = centre * pt.exp(log_variance / 2)
        expected = predictor(parameters, mean)
        if predictor.response.theta2_power:
            # Only the quadratic term gains from the variance.
            quadratic = {**parameters, "theta": 0.0}
            gain = pt.expm1(predictor.effect(quadratic, mean)) * pt.expm1(log_variance)
            expected += pt.log1p(gain * pt.exp(-predictor.effect(parameters, mean)))
    # The second term integrates to 1, and gives each case's own error its selected distribution.
    selection = ((eta - expected) * outcome.values).sum()
    pm.Potential("outcome", outcome.log_likelihood(expected).sum() + selection)
