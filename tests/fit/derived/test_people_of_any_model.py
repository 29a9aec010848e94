import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.integrate import quad
from scipy.special import expit, softmax

import berkson as bk
from berkson.fit.realizations import weights_group
from berkson.report.methods import methods
from tests.designs import family_model, study
from tests.doubts import expects
from tests.monte_carlo import FALSE_ALARM_RATE
from tests.posteriors import flat, plausible_fit

TABLE = study(60)
MIXED = bk.ReconstructedDose("dose", gsd=2, stratum="centre", correlation=0.3, classical_share=0.4)
ERRORS = {"mu": (-0.2, 0.1), "sigma2": (0.5, 0.05), "shared_error": (0, 1)}


def probability(family, row, dose, fit):
    """Return that of one row's outcome under the first draw."""
    beta = flat(fit, "beta")[0] @ [1, row.z]
    if family == "gaussian":
        mean = beta + flat(fit, "slope")[0] * dose
        return stats.norm.pdf(row.level, mean, flat(fit, "residual_sd")[0])
    ratio = np.exp(beta) * (1 + flat(fit, "theta")[0] * dose)
    if family == "poisson":
        return stats.poisson.pmf(row["count"], row.years * ratio)
    if family == "binomial":
        return stats.binom.pmf(row.successes, row.trials, expit(np.log(ratio)))
    return softmax(np.log([1, *ratio]))["abc".index(row.kind)]


@pytest.mark.parametrize("family", ["poisson", "binomial", "gaussian", "multinomial"])
def test_the_log_likelihood_integrates_out_the_own_error(family):
    fit = plausible_fit(family_model(family, TABLE, MIXED), 4, **ERRORS)
    fit.add_log_likelihood()
    found = fit.trace["log_likelihood"]["outcome"].to_numpy()[0, 0]
    for i in (0, int(TABLE.dose.argmax())):
        row, variance = TABLE.iloc[i], np.log(2) ** 2
        mu, sigma2, shared = (flat(fit, name)[0, row.centre] for name in ERRORS)
        precision = 1 / sigma2 + 1 / (0.4 * variance)
        mean = (mu / sigma2 + np.log(row.dose) / (0.4 * variance)) / precision
        mean += shared * np.sqrt(0.6 * 0.3 * variance)
        sd = np.sqrt(1 / precision + 0.6 * 0.7 * variance)

        def integrand(z, row=row, mean=mean, sd=sd):
            return stats.norm.pdf(z) * probability(family, row, np.exp(mean + sd * z), fit)

        assert found[i] == pytest.approx(np.log(quad(integrand, -8, 8, epsrel=1e-6)[0]), abs=1e-4)


def test_an_exact_exposure_is_its_own_true_value():
    fit = plausible_fit(family_model("poisson", TABLE))
    assert fit.true_dose().to_dict("list") == {"mean": list(TABLE.dose), "sd": [0] * 60}
    fit.add_true_dose_draws()
    fit.add_log_likelihood()
    assert (flat(fit, "true_dose") == TABLE.dose.to_numpy()).all()
    expected = probability("poisson", TABLE.iloc[7], TABLE.dose[7], fit)
    assert np.exp(fit.trace["log_likelihood"]["outcome"][0, 0, 7]) == pytest.approx(expected)


def test_stored_exposures_give_the_true_dose_and_are_saved_only_on_request(tmp_path):
    doses = np.random.default_rng(1).lognormal(size=(2, 5, 60))
    fit = plausible_fit(family_model("cox", TABLE, MIXED), true_exposure=doses, **ERRORS)
    fit.save(tmp_path / "people.nc", person_level=True)
    fit.save(tmp_path / "plain.nc")
    assert "true_exposure" not in bk.load(tmp_path / "plain.nc").trace.children
    found = bk.load(tmp_path / "people.nc").true_dose()
    np.testing.assert_allclose(found.T, [doses.mean((0, 1)), doses.std((0, 1))])
    with pytest.raises(bk.ModelError, match=r"10 of its draws.*trace\['true_exposure'\]"):
        fit.add_true_dose_draws()


def test_true_doses_that_were_not_kept_are_drawn_given_the_outcomes():
    fit = plausible_fit(family_model("poisson", TABLE, bk.ReconstructedDose("dose", gsd=2)), 200)
    # The posterior by importance sampling from the errors, 200 values a draw and row.
    doses = TABLE.dose.to_numpy() * 2 ** np.random.default_rng(1).normal(size=(200, 400, 60))
    baseline = TABLE.years.to_numpy() * np.exp(flat(fit, "beta") @ [np.ones(60), TABLE.z])
    rates = baseline * (1 + flat(fit, "theta")[:, None] * doses)
    weights = softmax(TABLE["count"].to_numpy() * np.log(rates) - rates, axis=0)
    means = (weights * doses).sum(axis=0)
    found, limit = fit.true_dose(), stats.norm.isf(FALSE_ALARM_RATE / 120)
    assert (abs(found["mean"] - means.mean(axis=0)) < limit * stats.sem(means)).all()
    fit.add_true_dose_draws()
    gaps = flat(fit, "true_dose").mean(axis=0) - found["mean"]
    assert (abs(gaps) < limit * found["sd"] / 400**0.5).all()


@pytest.mark.parametrize("family", ["cox", "matched"])
@pytest.mark.parametrize("method", ["add_log_likelihood", "predictive_check"])
def test_conditional_likelihoods_are_refused(family, method):
    with pytest.raises(bk.ModelError, match=f"family='{family}'"):
        getattr(plausible_fit(family_model(family, TABLE)), method)()


@pytest.mark.parametrize("family", ["bernoulli", "binomial", "poisson", "gaussian", "multinomial"])
def test_replicates_have_the_predicted_mean(family):
    fit = plausible_fit(family_model(family, TABLE), 200)
    table, risk = fit.predictive_check(), fit.predict(TABLE, scale="absolute")["estimate"]
    size = {"binomial": TABLE.trials, "poisson": TABLE.years}.get(family, 1)
    expected, observed = table["expected"], table["observed"]
    sd = (table["upper"] - table["lower"]).sum() / 3.92  # as if the groups moved together
    if family == "gaussian":
        expected, observed, sd = expected * table["people"], observed * table["people"], sd * 12
    if family == "multinomial":
        risk = risk[np.arange(len(risk)) % 3 > 0]
    column = {"bernoulli": "ill", "binomial": "successes", "poisson": "count", "gaussian": "level"}
    cases = TABLE[column[family]] if family in column else TABLE.kind != "a"
    assert observed.sum() == pytest.approx(cases.sum())
    assert expected.sum() == pytest.approx(np.sum(risk * size), abs=3.5 * sd / 400**0.5)


def test_replicates_get_new_own_errors():
    model = family_model("poisson", TABLE, bk.ReconstructedDose("dose", gsd=2))
    fit = plausible_fit(model, 200, true_exposure=np.zeros((2, 5, 60)))
    mean_dose = TABLE.dose * np.exp(np.log(2) ** 2 / 2)
    cases = TABLE.years @ fit.predict(TABLE, exposure=mean_dose, scale="absolute")["estimate"]
    table = fit.predictive_check()
    sd = (table["upper"] - table["lower"]).sum() / 3.92
    assert table["expected"].sum() == pytest.approx(cases, abs=3.5 * sd / 400**0.5)


def test_exposures_of_either_sign_are_grouped_and_have_no_strata():
    fit = plausible_fit(
        family_model("bernoulli", TABLE.assign(dose=-TABLE.dose), response="linear")
    )
    table = fit.predictive_check()
    assert len(table) == 6
    assert table.index[0].startswith("up to -")
    with pytest.raises(bk.ModelError, match="by='dose'"):
        fit.predictive_check(by="stratum")


def test_a_classical_error_is_integrated_out_as_algebra_says():
    model = family_model("gaussian", TABLE, bk.ClassicalError("dose", sd=0.5))
    errors = {"alpha": ([1, 0], 0.1), "exposure_sd": (0.6, 0.02)}
    # So steep a slope makes the integrand far narrower than the error.
    fit = plausible_fit(model, 4, slope=(20, 0.1), beta=([-10, 0], 0.1), **errors)
    fit.add_log_likelihood()
    draw = {name: flat(fit, name)[0] for name in fit.trace["posterior"].data_vars}
    design, precision = np.column_stack([np.ones(60), TABLE.z]), draw["exposure_sd"] ** -2 + 4
    mean = (design @ draw["alpha"] / draw["exposure_sd"] ** 2 + 4 * TABLE.dose) / precision
    sd = np.sqrt(draw["residual_sd"] ** 2 + draw["slope"] ** 2 / precision)
    expected = stats.norm.logpdf(TABLE.level, design @ draw["beta"] + draw["slope"] * mean, sd)
    np.testing.assert_allclose(fit.trace["log_likelihood"]["outcome"][0, 0], expected, atol=1e-4)


def test_realizations_are_summed_out_given_the_other_outcomes():
    doses = TABLE.dose.to_numpy() * np.random.default_rng(2).lognormal(0, 0.4, (3, 60))
    fit = plausible_fit(family_model("poisson", TABLE, bk.DoseRealizations(doses.T)), 200)
    baseline = TABLE.years.to_numpy() * np.exp(flat(fit, "beta") @ [np.ones(60), TABLE.z])
    means = baseline[:, None] * (1 + flat(fit, "theta")[:, None, None] * doses)
    each = stats.poisson.pmf(TABLE["count"], means)  # draw, realization, row
    joint = each.prod(axis=2, keepdims=True)
    fit.add_log_likelihood()
    found = fit.trace["log_likelihood"]["outcome"].to_numpy().reshape(400, 60)
    np.testing.assert_allclose(np.exp(found), joint.sum(axis=1) / (joint / each).sum(axis=1))

    weights = (joint / joint.sum(axis=1, keepdims=True)).mean(axis=0)[:, 0]
    fit.trace["realizations"] = weights_group(fit._problem, weights)
    mean = weights @ doses
    np.testing.assert_allclose(fit.true_dose().T, [mean, np.sqrt(weights @ (doses - mean) ** 2)])
    fit.add_true_dose_draws()
    shares = (flat(fit, "true_dose")[:, :1] == doses[:, 0]).mean(axis=0)
    np.testing.assert_allclose(shares, weights, atol=3.5 * 0.5 / 400**0.5)
    assert fit.predictive_check()["observed"].sum() == TABLE["count"].sum()


@pytest.mark.parametrize("method", ["add_log_likelihood", "predictive_check", "excess_cases"])
def test_several_error_prone_variables_are_refused(method):
    exposures = [bk.ExactExposure("dose"), bk.ClassicalError("years", sd=0.1)]
    with pytest.raises(bk.ModelError, match="not several"):
        getattr(plausible_fit(family_model("bernoulli", TABLE, exposures)), method)()


@expects("a systematic error")
def test_the_log_prior_is_that_of_scipy():
    priors = {"error_sd": bk.priors.HalfCauchy(2), "residual_sd": bk.priors.InverseGamma(3, 2)}
    priors |= {"slope": bk.priors.Normal(1, 2), "alpha[z]": bk.priors.Normal(0, 3)}
    model = family_model("gaussian", TABLE, bk.ClassicalError(["dose", "years"]), priors=priors)
    fit = plausible_fit(model, error_sd=(1, 0.1), exposure_sd=(1, 0.1), alpha=(0, 1))
    fit.add_log_prior()
    found, draws = fit.trace["log_prior"], fit.trace["posterior"]
    assert set(found.data_vars) == set(draws.data_vars)
    sd = draws["residual_sd"].to_numpy()
    for values, expected in (
        (found["slope"], stats.norm.logpdf(draws["slope"], 1, 2)),
        (found["error_sd"], stats.halfcauchy.logpdf(draws["error_sd"], scale=2)),
        (found["residual_sd"], stats.invgamma.logpdf(sd**2, 3, scale=2) + np.log(2 * sd)),
        (found["alpha"][..., 1], stats.norm.logpdf(draws["alpha"][..., 1], 0, 3)),
    ):
        np.testing.assert_allclose(values, expected)


def test_a_grid_is_summed_out_and_reported():
    exposure = bk.ClassicalError("dose", sd=0.5, exposure=bk.GridDistribution(points=9))
    fit = plausible_fit(family_model("gaussian", TABLE, exposure), 4)
    points, weights = fit._problem.measured.points, np.arange(1, 10) / 45
    grid = {"grid_weight": (("chain", "draw", "point"), np.tile(weights, (2, 4, 1)))}
    fit.trace["exposure_grid"] = xr.Dataset(grid)
    fit.add_log_likelihood()
    row = TABLE.iloc[3]
    chances = weights * stats.norm.pdf(row.dose, points, 0.5)
    expected = chances @ probability("gaussian", row, points, fit) / chances.sum()
    assert np.exp(fit.trace["log_likelihood"]["outcome"][0, 0, 3]) == pytest.approx(expected)
    assert "on a grid with Dirichlet weights" in methods(fit)
