"""A matched set's case is chosen in proportion to its members' expected relative risks."""

import numpy as np
import pandas as pd
import pytensor
import pytest
from scipy.special import logsumexp

import berkson as bk

TRIPLE = pd.DataFrame({"case": [1, 0, 0], "set": 1, "dose": [0.8, 0.3, 1.5], "m": [1.0, 0, 0.5]})
SD, THETA, THETA2, MODIFIER = 0.6, 1.3, 0.4, -0.5
MULTIPLIER = np.exp(MODIFIER * TRIPLE["m"].to_numpy())
RISKS = {
    "err": lambda d: 1 + THETA * d * MULTIPLIER,
    "linear-quadratic": lambda d: 1 + (THETA * d + THETA2 * d**2) * MULTIPLIER,
    "linear": lambda x: np.exp((THETA + np.log(MULTIPLIER)) * x),
}


@pytest.mark.parametrize(
    ("exposure", "response"),
    [
        (bk.ReconstructedDose("dose", gsd=np.exp(SD)), "err"),
        (bk.ReconstructedDose("dose", gsd=np.exp(SD)), "linear-quadratic"),
        (bk.BerksonError("dose", sd=SD, multiplicative=True), "linear-quadratic"),
        (bk.BerksonError("dose", sd=SD), "linear"),
    ],
)
def test_the_own_errors_integrate_to_the_ratio_of_expectations(exposure, response):
    options = {"family": "matched", "sets": "set", "response": response, "modifiers": "m"}
    graph = bk.Model("case ~ 1", TRIPLE, exposure, **options).to_pymc()
    values = {"theta": THETA, "slope": THETA, "theta2": THETA2, "modifier": [MODIFIER]}
    inputs = [graph[name] for name in values if name in graph.named_vars]
    log_likelihood = pytensor.function(
        [*inputs, graph["own_error"]], graph["outcome"], mode=pytensor.compile.Mode("py", None)
    )
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    weights, given = weights / weights.sum(), [values[each.name] for each in inputs]
    # The controls' own errors must make no difference.
    terms = [log_likelihood(*given, [own, -own, 1.0]) for own in z]
    dose, error = TRIPLE["dose"].to_numpy(), SD * z[:, None]
    expected = weights @ RISKS[response](
        dose + error if response == "linear" else dose * np.exp(error)
    )
    assert logsumexp(terms, b=weights) == pytest.approx(np.log(expected[0] / expected.sum()))
