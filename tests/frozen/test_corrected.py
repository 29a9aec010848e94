"""Limits that the release put too near the estimate, against searches by SciPy alone.

A linear-exponential likelihood has other ridges: a small theta with a large theta2, and a dip at
the lowest doses, with both below 0. Each realization of a shared error has a peak of its own.
"""

import numpy as np
import pytest

import berkson as bk
from tests.designs import DESIGNS, family_model
from tests.doubts import expects
from tests.fit.inference.brute_force import CUTOFF, Study
from tests.frozen.cases import EXPOSURES, synthetic_table

TABLE = synthetic_table()
# Each model's limits as they were released, by row and end.
RELEASED = {
    "bernoulli linear-exponential exact": {("theta2", "upper"): 0.62234525},
    "matched linear-exponential exact": {("theta2", "upper"): 0.29970499},
    "gaussian linear-quadratic realizations": {("theta", "lower"): 0.52367954},
    "multinomial linear-quadratic exact": {("theta2[b]", "lower"): -0.22115208},
    "multinomial linear-exponential exact": {
        ("theta[b]", "lower"): 0.46496706,
        ("theta[c]", "lower"): 3.2023527,
        ("theta2[b]", "upper"): 0.24666835,
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("name", RELEASED)
@expects("an open interval", "a boundary", "a flat likelihood", "few realizations", "several peaks")
def test_the_corrected_limits_lie_at_the_cutoff(name):
    family, response, exposure = name.split()
    model = family_model(family, TABLE, EXPOSURES[exposure], response=response)
    summary = bk.maximum_likelihood(model).summary()
    doses = TABLE.filter(like="V").to_numpy().T if exposure == "realizations" else None
    table = TABLE.assign(y=TABLE[DESIGNS[family][0].split()[0]])
    study = Study(family, response, table, exposure=exposure, realizations=doses)
    peak, where = study.highest()
    exponents = np.char.startswith(study.rows, "theta2")
    thetas = np.char.startswith(study.rows, "theta") & ~exponents
    dip = np.where(exponents, -6.0, np.where(thetas, -0.15, np.where(where < -1, -0.2, where)))
    for (row, end), released in RELEASED[name].items():
        now, before = (
            2 * (peak - study.highest({row: limit}, 6, [where, dip])[0])
            for limit in (summary.loc[row, end], released)
        )
        assert now == pytest.approx(CUTOFF, abs=0.01)
        assert before < CUTOFF - 0.02
