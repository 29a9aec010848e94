"""Averaging a conditional likelihood over Berkson errors overstates the effect."""

import numpy as np
import pandas as pd
import pytest

import berkson as bk
from berkson.models.model import problem_of
from tests.designs import family_model, study
from tests.doubts import expects
from tests.posteriors import plausible_fit

TABLE = study(80)
DOSES = TABLE[["dose"]].to_numpy() * np.random.default_rng(0).lognormal(0, 0.1, (80, 4))


def warns(fit):
    return any("Berkson error in matched sets" in text for text in fit.warnings)


@pytest.mark.parametrize(
    ("family", "exposure", "expected"),
    [
        ("matched", bk.ReconstructedDose("dose", gsd=2), False),
        ("matched", bk.BerksonError("dose", sd=0.3), False),
        ("matched", bk.BerksonError("dose", sd=0.3, multiplicative=True), True),
        ("matched", [bk.ExactExposure("dose"), bk.BerksonError("years", sd=0.3)], True),
        ("matched", bk.ReconstructedDose("dose", gsd=2, classical_share=1), False),
        ("matched", bk.ClassicalError("dose", sd=0.3), False),
        ("matched", bk.ReconstructedDose("dose", gsd=1), False),
        ("cox", bk.BerksonError("dose", sd=0.3), False),
    ],
)
@expects("bias in matched sets")
def test_a_posterior_warns_only_of_berkson_error_in_matched_sets(family, exposure, expected):
    assert warns(plausible_fit(family_model(family, TABLE, exposure))) == expected


@expects("bias in matched sets")
def test_only_the_estimators_that_average_over_realizations_warn():
    model = family_model(
        "matched", TABLE, bk.DoseRealizations(DOSES, pool=False), response="linear"
    )
    assert warns(bk.maximum_likelihood(model, interval="wald"))
    assert warns(bk.model_average(model))
    assert warns(bk.regression_calibration(model, order=2, interval="wald"))
    assert not warns(bk.regression_calibration(model, interval="wald"))
    assert not warns(bk.naive(model, interval="wald"))


def test_the_documented_overstatement_at_a_gsd_of_2():
    """Maximise the expected log-likelihood of pairs, by quadrature, for a rare disease."""
    z, weight = np.polynomial.hermite_e.hermegauss(12)
    weight, mean_dose = weight / weight.sum(), np.exp(z - 0.5)
    of_cases = weight * (1 + mean_dose) / 2
    true = np.outer(mean_dose, np.exp(np.log(2) * z - np.log(2) ** 2 / 2))
    pair = pd.DataFrame({"case": [1, 0], "dose": [1.0, 2.0], "set": 0})
    outcome = problem_of(
        bk.Model("case ~ 1", pair, bk.ExactExposure("dose"), family="matched", sets="set")
    ).outcome
    doses = np.stack(np.broadcast_arrays(true[:, None, :, None], true[None, :, None, :]), axis=-1)

    def expected(theta):
        chance = np.exp(outcome.log_likelihood(np.log1p(theta * doses))[..., 0])
        return of_cases @ np.log(chance @ weight @ weight) @ weight

    assert max(np.arange(0.8, 2, 0.1), key=expected) == pytest.approx(1.4)
