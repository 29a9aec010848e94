"""Relative risks averaged over each row's own error, against plain means."""

import numpy as np
import pytest

import berkson as bk
from berkson.engine.known_exposure import KnownExposure
from berkson.engine.regression import Regression
from berkson.models.model import problem_of
from berkson.models.scatter import NormalScatter, SampledScatter
from tests.designs import family_model, study

TABLE = study(40)
DOSE = TABLE.dose.to_numpy()
RNG = np.random.default_rng(0)
SETS = DOSE * RNG.uniform(0.6, 1.4, (200, 40))
SD = RNG.uniform(0.1, 0.6, 40)
VALUES = {"theta": 0.8, "slope": 0.4, "theta2": 0.2, "modifier": np.array([0.3])}
RESPONSES = ("err", "linear-quadratic", "linear-exponential", "linear")


def plain(response, family="poisson"):
    return problem_of(family_model(family, TABLE, response=response, modifiers="female"))


def about_the_mean(multiplicative):
    return SampledScatter(SETS, np.broadcast_to(SETS.mean(axis=0), SETS.shape), multiplicative)


@pytest.mark.parametrize("multiplicative", [True, False])
@pytest.mark.parametrize("response", RESPONSES)
def test_a_few_nodes_give_the_mean_over_realizations(response, multiplicative):
    predictor = plain(response).predictor
    expected = np.log(np.exp(predictor.effect(VALUES, SETS)).mean(axis=0))
    found = predictor.averaged(about_the_mean(multiplicative)).effect(VALUES, SETS.mean(axis=0))
    # Three nodes are exact to the fifth power. The sixth term is about 0.5 ** 6 / 720.
    np.testing.assert_allclose(found, expected, atol=3e-5)
    gap = np.abs(predictor.effect(VALUES, SETS.mean(axis=0)) - expected).max()
    assert gap < 1e-12 if response == "err" else gap > 0.01


@pytest.mark.parametrize(("response", "log"), [("linear-quadratic", True), ("linear", False)])
def test_closed_forms_are_the_mean_over_a_normal_error(response, log):
    predictor = plain(response).predictor
    z, weight = np.polynomial.hermite_e.hermegauss(40)
    true = DOSE * np.exp(SD * z[:, None] - SD**2 / 2) if log else DOSE + SD * z[:, None]
    expected = np.log(weight @ np.exp(predictor.effect(VALUES, true)) / weight.sum())
    found = predictor.averaged(NormalScatter(SD, log)).effect(VALUES, DOSE)
    np.testing.assert_allclose(found, expected, rtol=1e-10)


def test_rows_with_one_or_two_values_have_a_rule():
    sets = np.array([[0.0, 1.0, 1.0, 0.0], [0.0, 1.0, 3.0, 4.0]] * 3)
    scatter = SampledScatter(sets, np.broadcast_to(sets.mean(axis=0), sets.shape), True)
    rule = scatter.average(polynomial=False, exponential=True)
    found = rule.combine(rule.exposures(sets.mean(axis=0)))[0]
    np.testing.assert_allclose(found, np.log(np.exp(sets).mean(axis=0)), atol=1e-9)


@pytest.mark.parametrize("family", ["poisson", "multinomial", "gaussian"])
@pytest.mark.parametrize("response", RESPONSES[1:])
@pytest.mark.parametrize("scatter", [about_the_mean(True), NormalScatter(SD / 20, False)])
def test_the_gradient_is_that_of_the_average(family, response, scatter):
    problem = plain(response, family)
    regression = Regression.of(problem)._replace(predictor=problem.predictor.averaged(scatter))
    target = KnownExposure(regression).at(DOSE)
    point = target.space.start + 0.1
    steps = 1e-6 * np.eye(point.size)
    slopes = [(target(point + s).value - target(point - s).value) / 2e-6 for s in steps]
    np.testing.assert_allclose(target(point).gradient, slopes, rtol=1e-5, atol=1e-6)

    values, predictor = target.space.values(point), regression.predictor
    by_dose = predictor.gradient(values, DOSE, np.ones(predictor(values, DOSE).shape))[1]
    change = (predictor(values, DOSE + 1e-6) - predictor(values, DOSE - 1e-6)) / 2e-6
    np.testing.assert_allclose(by_dose, np.atleast_2d(change).sum(axis=0), rtol=1e-5, atol=1e-7)


def test_an_exponential_of_a_log_normal_dose_is_not_averaged():
    model = family_model("poisson", TABLE, bk.ReconstructedDose("dose", gsd=2), response="linear")
    assert problem_of(model).predictor.averaged(NormalScatter(SD, True)).average is None
