"""Which doses set theta's floor."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq, minimize_scalar

import berkson as bk
from tests.designs import family_model, study
from tests.doubts import expects

TABLE = study(400, effect=lambda dose: np.log1p(-0.15 * np.minimum(dose, 3)))
TABLE["dose"] = np.minimum(TABLE.dose, 3)
IDLE = {
    "poisson": {"years": 0.0, "count": 0},
    "binomial": {"trials": 0, "successes": 0},
    "cox": {"entry": 0.0, "exit": 1e-9, "event": 0},
    "matched": {"set": -1, "case": 0},
}


@pytest.mark.parametrize("family", IDLE)
@pytest.mark.parametrize("options", [{}, {"response": "linear-quadratic"}])
@expects("a boundary")
def test_rows_that_are_never_at_risk_change_nothing(family, options):
    idle = TABLE.head(150).assign(dose=40.0, **IDLE[family])
    both = pd.concat([TABLE, idle], ignore_index=True)
    alone, beside = (bk.naive(family_model(family, t, **options)).summary() for t in (TABLE, both))
    assert alone.loc["theta", "lower"] < -1 / 40
    columns = ["estimate", "lower", "upper"]
    pd.testing.assert_frame_equal(beside[columns], alone[columns], rtol=2e-3, atol=2e-4)


@pytest.mark.parametrize("estimator", [bk.naive, bk.regression_calibration])
def test_a_fit_of_mean_doses_has_their_floor(estimator):
    doses = TABLE[["dose"]].to_numpy() * np.random.default_rng(0).lognormal(0, 0.5, (400, 100))
    mean, cases, years = doses.mean(axis=1), TABLE["count"], TABLE.years

    def log_likelihood(theta):
        risk = 1 + theta * mean
        return cases @ np.log(risk) - cases.sum() * np.log(years @ risk)

    floor = -1 / mean.max() + 1e-9
    best = minimize_scalar(lambda x: -log_likelihood(x), bounds=(floor, 5), method="bounded")
    lower = brentq(lambda x: log_likelihood(x) + best.fun + 3.841459 / 2, floor, best.x)
    assert lower < -1 / doses.max()
    model = family_model("poisson", TABLE, bk.DoseRealizations(doses), formula="count ~ 1")
    assert estimator(model).summary().loc["theta", "lower"] == pytest.approx(lower, rel=1e-3)
