"""Warnings about errors, and selection, that an estimator leaves out."""

import re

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


@expects("an interruption")
def test_an_interrupt_during_the_checks_keeps_the_fit(monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("berkson.fit.result.error_doubts", interrupt)
    fit = plausible_fit(family_model("poisson", TABLE))
    assert not fit.complete
    assert fit.trace["posterior"]["theta"].size == 40
    assert fit.warnings == ("Interrupted after the fit, so its assumptions were not checked.",)


@expects("shared error left out", "few realizations", "several peaks")
def test_pooling_warns_only_if_own_errors_scatter_large_counts():
    rng = np.random.default_rng(0)
    doses = rng.uniform(0.2, 2, (2000, 1)) * rng.lognormal(0, 0.6, (2000, 31))

    def warned(rate):
        table = pd.DataFrame({"y": rng.poisson(rate * (1 + 2 * doses[:, 0]))})
        exposure = bk.DoseRealizations(doses[:, 1:], pool=True)
        fit = bk.maximum_likelihood(bk.Model("y ~ 1", table, exposure, family="poisson"))
        return any("error within the pools" in text for text in fit.warnings)

    assert warned(20)
    assert not warned(0.03)


@expects("shared error left out", "a curved risk")
def test_a_square_of_mean_doses_is_named_as_biased():
    rng = np.random.default_rng(0)
    doses = rng.uniform(0, 2, (4000, 1)) * rng.lognormal(0, 0.6, (4000, 101))
    table = pd.DataFrame({"y": rng.poisson(0.3 * (1 + doses[:, 0] ** 2))})
    options = {"family": "poisson", "response": "linear-quadratic"}
    model = bk.Model("y ~ 1", table, bk.DoseRealizations(doses[:, 1:]), **options)
    plain, right = (bk.regression_calibration(model, interval=x) for x in ("wald", "corrected"))
    assert any("theta2 is probably biased by about +" in text for text in plain.warnings)
    ratio = plain.summary().loc["theta2", "estimate"] / right.summary().loc["theta2", "estimate"]
    assert ratio == pytest.approx(np.exp(0.6**2), rel=0.1)
    assert not right.warnings


@expects("a curved risk")
def test_the_stated_bias_of_a_common_disease_is_about_right_in_a_cox_model():
    rng, people = np.random.default_rng(0), 20_000
    doses = rng.lognormal(-1.2, 1, (people, 1)) * rng.lognormal(0, 0.6, (people, 31))
    onset = rng.exponential(4 / (1 + 2 * doses[:, 0]))
    table = pd.DataFrame({"case": onset < 1, "time": np.minimum(onset, 1)})
    model = bk.Model(
        "case ~ 1", table, bk.DoseRealizations(doses[:, 1:]), family="cox", time="time"
    )
    fit = bk.regression_calibration(model, interval="wald")
    (text,) = fit.warnings
    bias = float(re.search(r"biased by about (\S+),", text)[1])
    estimate, sd = fit.summary().loc["theta", ["estimate", "sd"]]
    assert abs(estimate - bias - 2) < 3 * sd < 2 - estimate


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
