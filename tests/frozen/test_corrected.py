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
from tests.designs import family_model
from tests.doubts import expects
from tests.frozen.cases import synthetic_table

TABLE = synthetic_table()
DOSE, Z = TABLE.dose.to_numpy(), TABLE.z.to_numpy()
CUTOFF = stats.chi2.ppf(0.95, 1)


def log_relative_risk(log_theta, theta2, z_coefficient):
    return np.logaddexp(0, log_theta + np.log(DOSE) + theta2 * DOSE) + z_coefficient * Z


def multinomial(x):
    eta = np.array([0 * Z, log_relative_risk(*x[:3]) + x[3], log_relative_risk(*x[4:7]) + x[7]])
    observed = TABLE.kind.to_numpy(str) == np.array(["a", "b", "c"])[:, None]
    return np.sum(eta[observed]) - logsumexp(eta, axis=0).sum()


def highest(entry=0, value=None):
    bounds = [(-15, 15)] * 8
    if value is not None:
        bounds[entry] = (value, value)
    shapes = [(0, 0), (-2, 1), (5, -0.2)]  # log theta and theta2
    starts = (
        np.concatenate([[*shape, 0.4, -1 - max(shape[0], 0)] for shape in each])
        for each in product(shapes, repeat=2)
    )
    return -min(minimize(lambda x: -multinomial(x), x, bounds=bounds).fun for x in starts)


@pytest.mark.slow
@expects("an open interval", "a boundary", "a flat likelihood")
def test_the_corrected_lower_limits_lie_at_the_cutoff():
    summary = bk.naive(family_model("multinomial", TABLE, response="linear-exponential")).summary()
    peak = highest()
    for row, entry, released in [("theta[b]", 0, 0.46496706), ("theta[c]", 4, 3.2023527)]:
        limits = np.log([summary.loc[row, "lower"], released])
        now, before = (2 * (peak - highest(entry, limit)) for limit in limits)
        assert now == pytest.approx(CUTOFF, abs=0.01)
        assert before < CUTOFF - 0.1
