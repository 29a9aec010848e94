"""Limits that the release put too near the estimate, against searches by SciPy alone.

A linear-exponential likelihood has a second ridge, with a small theta and a large theta2.
"""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize
from scipy.special import logsumexp

import berkson as bk
from tests.designs import SET_SIZE, family_model
from tests.doubts import expects
from tests.frozen.cases import synthetic_table

TABLE = synthetic_table()
DOSE, Z = TABLE.dose.to_numpy(), TABLE.z.to_numpy()
CUTOFF = stats.chi2.ppf(0.95, 1)


def log_relative_risk(log_theta, theta2, z_coefficient):
    return np.logaddexp(0, log_theta + np.log(DOSE) + theta2 * DOSE) + z_coefficient * Z


def matched(x):
    eta = log_relative_risk(*x)
    return eta @ TABLE.case.to_numpy() - logsumexp(eta.reshape(-1, SET_SIZE), axis=1).sum()


def multinomial(x):
    eta = np.array([0 * Z, log_relative_risk(*x[:3]) + x[3], log_relative_risk(*x[4:7]) + x[7]])
    observed = TABLE.kind.to_numpy(str) == np.array(["a", "b", "c"])[:, None]
    return np.sum(eta[observed]) - logsumexp(eta, axis=0).sum()


def highest(log_likelihood, size, entry=0, value=None):
    bounds = [(-15, 15)] * size
    if value is not None:
        bounds[entry] = (value, value)
    shapes = [(0, 0), (-2, 1), (5, -0.2)]  # log theta and theta2
    starts = (
        np.concatenate([[*shape, 0.4, -1 - max(shape[0], 0)] for shape in each])[:size]
        for each in product(shapes, repeat=1 + size // 8)
    )
    return -min(minimize(lambda x: -log_likelihood(x), x, bounds=bounds).fun for x in starts)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "row", "side", "entry", "released"),
    [
        ("multinomial", "theta[b]", "lower", 0, 0.46496706),
        ("multinomial", "theta[c]", "lower", 4, 3.2023527),
    ],
)
@expects("an open interval", "a boundary", "a flat likelihood")
def test_a_corrected_limit_lies_at_the_cutoff(family, row, side, entry, released):
    log_likelihood, size = {"matched": (matched, 3), "multinomial": (multinomial, 8)}[family]
    fit = bk.naive(family_model(family, TABLE, response="linear-exponential"))
    peak, scaled = highest(log_likelihood, size), float if row == "theta2" else np.log

    def deviance(value):
        return 2 * (peak - highest(log_likelihood, size, entry, scaled(value)))

    assert deviance(fit.summary().loc[row, side]) == pytest.approx(CUTOFF, abs=0.01)
    assert deviance(released) < CUTOFF - 0.1
