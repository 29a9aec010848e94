import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats
from scipy.special import logsumexp, softmax

import berkson as bk
from berkson.engine.accelerators.mixture import CompiledLikelihood
from berkson.engine.mixture import CohortLikelihood, MixtureLikelihood
from berkson.engine.regression import outcome_space
from berkson.engine.second_order import SecondOrder
from berkson.engine.targets import cohort_likelihood, known_exposure
from berkson.models.model import problem_of
from berkson.numerics.array_math import chunks
from tests.designs import DESIGNS, family_model
from tests.doubts import expects
from tests.realizations import realized_model, realized_study

SMALL = realized_study(40, 4, shared=0.05, own=0.1)
RESPONSES = ("err", "linear-quadratic", "linear-exponential", "linear")
CASES = [(f, r) for f in DESIGNS for r in RESPONSES if (f, r) != ("gaussian", "err")]


def somewhere(model):
    space = outcome_space(problem_of(model))
    return space, space.start + np.random.default_rng(0).uniform(0.05, 0.3, space.start.size)


def check_gradient(target, point, tolerance):
    steps = 1e-5 * np.eye(point.size)
    up, down = ([target(point + s).value for s in x] for x in (steps, -steps))
    slopes = np.subtract(up, down) / 2e-5
    np.testing.assert_allclose(target(point).gradient, slopes, atol=tolerance, rtol=1e-6)


@pytest.mark.parametrize(("family", "response"), CASES)
def test_the_average_is_the_mean_of_whole_likelihoods(family, response):
    model = realized_model(family, SMALL, response=response, modifiers="female")
    (space, point), doses = somewhere(model), problem_of(model).measured.values
    each = [known_exposure(problem_of(model)).at(dose)(point).value for dose in doses]
    averaged = MixtureLikelihood(space, cohort_likelihood(problem_of(model)), doses)
    assert averaged(point).value == pytest.approx(logsumexp(each) - np.log(4), abs=1e-9)
    check_gradient(averaged, point, 1e-5)


@pytest.mark.parametrize("family", DESIGNS)
def test_batches_of_draws_and_chunks_change_nothing(family, monkeypatch):
    model = realized_model(family, SMALL, modifiers="female")
    (space, point), doses = somewhere(model), problem_of(model).measured.values
    values = [space.values(point + 0.05 * k) for k in range(5)]
    draws = {name: np.array([each[name] for each in values]) for name in values[0]}
    expected = [
        [known_exposure(problem_of(model)).at(dose).log_density(each)[0] for each in values]
        for dose in doses
    ]
    for most in (130, 10**6):
        monkeypatch.setattr(chunks, "__defaults__", (most,))
        for likelihood in (
            CohortLikelihood(problem_of(model)),
            cohort_likelihood(problem_of(model)),
        ):
            np.testing.assert_allclose(likelihood.each(draws, doses), expected, rtol=1e-12)
    compiled = isinstance(cohort_likelihood(problem_of(model)), CompiledLikelihood)
    assert compiled == (family in ("bernoulli", "binomial", "poisson"))


@pytest.mark.parametrize(("family", "response"), CASES)
def test_the_second_order_term_is_that_of_dense_algebra(family, response):
    model = realized_model(family, SMALL, response=response, modifiers="female")
    (space, point), doses = somewhere(model), problem_of(model).measured.values
    values, mean = space.values(point), doses.mean(axis=0)

    def ratio(change):
        eta = [problem_of(model).predictor(values, mean + c) for c in (change, 0)]
        there, here = (
            problem_of(model).outcome.log_likelihood(e, values.get("residual_sd")) for e in eta
        )
        return np.exp((there - here).sum(axis=-1))

    h = 3e-4
    rows, columns = h * np.eye(40)[:, None], h * np.eye(40)
    second = sum(a * b * ratio(a * rows + b * columns) for a in (1, -1) for b in (1, -1)) / 4 / h**2
    expected = np.sum(second * np.cov(doses.T)) / 2
    expansion = SecondOrder(problem_of(model), space)
    assert expansion.factor(values) - 1 == pytest.approx(expected, rel=2e-4, abs=2e-6)
    check_gradient(expansion, point, 1e-4)


@pytest.mark.parametrize("family", DESIGNS)
@expects("a poor normal approximation", "bias in matched sets")
def test_identical_realizations_are_an_exact_exposure(family):
    table, _ = realized_study(400)
    exact = bk.naive(family_model(family, table, bk.ExactExposure("d0")), interval="wald")
    model = family_model(family, table, bk.DoseRealizations(table[["d0"] * 3]))
    fits = [
        bk.regression_calibration(model, interval="wald"),
        bk.regression_calibration(model, interval="wald", order=2),
        bk.maximum_likelihood(model, interval="wald"),
        bk.model_average(model),
    ]
    for fit in fits:
        pd.testing.assert_frame_equal(fit.summary(), exact.summary(), rtol=1e-3, atol=1e-4)
    for fit in fits[2:]:
        np.testing.assert_allclose(fit.trace["realizations"]["weight"], 1 / 3)
        assert not any("few realizations" in text for text in fit.warnings)


@pytest.mark.parametrize("weights", ["aic", "equal"])
@expects("few realizations")
def test_model_averaging_is_a_mixture_of_statsmodels_fits(weights):
    table, names = study = realized_study()
    fits = [
        sm.Logit(table["ill"], sm.add_constant(table[[name, "z"]].to_numpy())).fit(disp=0)
        for name in names
    ]
    weight = softmax([-fit.aic / 2 * (weights == "aic") for fit in fits])
    means, sds = np.array([(fit.params.iloc[1], fit.bse.iloc[1]) for fit in fits]).T
    fit = bk.model_average(realized_model(study=study, response="linear"), weights=weights)
    np.testing.assert_allclose(fit.trace["realizations"]["weight"], weight, rtol=1e-5)
    assert list(fit.trace["realizations"]["realization"]) == names
    slope = fit.summary().loc["slope"]
    assert slope["estimate"] == pytest.approx(weight @ means, rel=1e-4)
    variance = weight @ (sds**2 + means**2) - (weight @ means) ** 2
    assert slope["sd"] == pytest.approx(variance**0.5, rel=1e-4)
    levels = [
        weight @ stats.norm.cdf(slope[end], means, sds) for end in ("lower", "median", "upper")
    ]
    assert levels == pytest.approx([0.025, 0.5, 0.975], abs=1e-4)


@expects("few realizations", "several peaks", "unshared error in realizations")
def test_every_peak_that_the_data_allow_is_in_the_interval():
    """Three realizations differ by factors of 2, so the likelihood has three narrow peaks."""
    rng = np.random.default_rng(0)
    dose = rng.gamma(2, 0.5, 300)
    table = pd.DataFrame({"level": dose + 0.2 * rng.normal(size=300)})
    doses = dose[:, None] * [0.5, 1, 2]
    doses[:, 2] += 0.01 * (table["level"] - dose)  # and the last fits a little better
    model = bk.Model("level ~ 1", table, bk.DoseRealizations(doses), family="gaussian")

    def profile(slope):
        residuals = table[["level"]].to_numpy() - slope * doses
        return logsumexp(-150 * np.log(residuals.var(axis=0)))  # one realization dominates

    top = optimize.minimize_scalar(lambda x: -profile(x), bounds=(0.4, 0.6))
    limits = [
        optimize.brentq(lambda x: 2 * (-top.fun - profile(x)) - 3.8415, *ends)
        for ends in [(0.3, top.x), (4 * top.x, 3)]
    ]
    fit = bk.maximum_likelihood(model)
    found = fit.summary().loc["slope", ["estimate", "lower", "upper"]]
    assert list(found) == pytest.approx([top.x, *limits], rel=1e-3)
    assert any("several peaks" in text for text in fit.warnings)
    with pytest.raises(bk.ModelError, match="too large for order=2"):
        bk.regression_calibration(model, order=2)


@pytest.mark.parametrize("estimator", [bk.maximum_likelihood, bk.model_average])
@expects("few realizations", "unshared error in realizations")
def test_likelihoods_that_would_underflow_give_weights_and_a_warning(estimator, tmp_path):
    fit = estimator(realized_model("gaussian", realized_study(4000, own=0.8)))
    assert fit.trace["realizations"]["weight"][0] == pytest.approx(1)
    assert any("effective number is 1.0 of 6, and d0 has" in text for text in fit.warnings)
    fit.save(tmp_path / "fit.nc")
    assert bk.load(tmp_path / "fit.nc").trace["realizations"].equals(fit.trace["realizations"])


@expects(
    "a boundary",
    "a poor normal approximation",
    "few realizations",
    "unshared error in realizations",
)
def test_averaging_says_which_fits_it_cannot_use():
    dose = np.linspace(0, 1, 200)
    table = pd.DataFrame({"ill": (dose < 0.4) & (np.arange(200) % 2 == 0)})
    mixed = np.random.default_rng(0).permutation(dose)
    model = bk.Model("ill ~ 1", table, bk.DoseRealizations(np.c_[dose, mixed]))
    assert any("1 of 2 realizations are left out" in t for t in bk.model_average(model).warnings)
    with pytest.raises(bk.ModelError, match="nothing to average"):
        bk.model_average(bk.Model("ill ~ 1", table, bk.DoseRealizations(np.c_[dose, dose])))


def test_settings_that_do_not_apply_are_refused():
    model = realized_model(study=SMALL)
    other = family_model("bernoulli", SMALL[0], bk.ReconstructedDose("d0", gsd=2))
    for call, words in [
        (lambda: bk.model_average(other), "Use .*bk.sample"),
        (lambda: bk.model_average(model, weights="bic"), "'aic' or 'equal'"),
        (lambda: bk.regression_calibration(model, order=3), "1 or 2"),
        (lambda: bk.regression_calibration(other, order=2), "DoseRealizations"),
        (lambda: bk.regression_calibration(model, interval="hpd"), "'profile' or 'wald'"),
        (lambda: bk.maximum_likelihood(model, nodes=16), "does not apply"),
    ]:
        with pytest.raises(bk.ModelError, match=words):
            call()


@pytest.mark.parametrize("family", ["bernoulli", "cox"])
def test_no_likelihood_copies_the_realizations(family):
    model = realized_model(family, realized_study(4000, 400, shared=0.01, own=0.05))
    (space, point), doses = somewhere(model), problem_of(model).measured.values
    averaged = MixtureLikelihood(space, cohort_likelihood(problem_of(model)), doses)
    averaged(point)  # compiles
    tracemalloc.start()
    averaged(point)
    SecondOrder(problem_of(model), space)(point)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < doses.nbytes / 2
