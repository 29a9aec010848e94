import pickle

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import berkson as bk
from berkson.models.exposures.reconstructed.cohort import cohort_of
from berkson.models.model import problem_of
from tests.cohorts import nevada_dose, synthetic_model, untidy_cohort
from tests.doubts import expects
from tests.monte_carlo import FALSE_ALARM_RATE
from tests.samplers.geweke import Worlds, small_model, theta_distribution


@pytest.mark.parametrize(
    ("scenario", "extra"),
    [
        ("shared-mixed", {"rho", "classical_share", "mu", "sigma2", "latent_log_dose"}),
        ("unshared-mixed", {"classical_share", "mu", "sigma2", "latent_log_dose"}),
        ("shared-berkson", {"rho"}),
        ("unshared-berkson", set()),
    ],
)
def test_each_scenario_has_its_own_variables_with_named_dims(scenario, extra):
    graph = synthetic_model().scenario("unshared-berkson").scenario(scenario).to_pymc()
    assert {rv.name for rv in graph.free_RVs} == {"theta", "beta", "true_log_dose", *extra}
    assert all(rv.name in graph.named_vars_to_dims for rv in graph.basic_RVs if rv.ndim)
    assert graph.coords["coefficient"] == ("Intercept", "female")


def test_a_scenario_needs_the_values_that_define_it():
    with pytest.raises(bk.ModelError, match="correlation above 0"):
        synthetic_model(correlation=0).scenario("shared-mixed")
    with pytest.raises(bk.ModelError, match="classical_share above 0"):
        synthetic_model(classical_share=0).scenario("shared-mixed")
    with pytest.raises(bk.ModelError, match="unshared-berkson"):
        synthetic_model().scenario("berkson")


@pytest.mark.parametrize(
    ("theta", "centered"), [("normal", False), ("log-normal", True), ("jeffreys", True)]
)
def test_prior_predictive_draws_follow_the_model(theta, centered):
    model = small_model(theta=theta)
    trace = pm.sample_prior_predictive(4000, model=model.to_pymc(centered=centered), random_seed=1)
    draws = trace.prior["theta"].to_numpy().ravel()
    assert stats.kstest(draws, theta_distribution(model).cdf).pvalue > FALSE_ALARM_RATE
    if centered:
        cases = trace.prior_predictive["outcome"].to_numpy()[0]
        worlds = Worlds(model, 4000, np.random.default_rng(1))
        uncertain = cohort_of(problem_of(model)).doses.rows[worlds.uncertain]
        counts = cases[:, uncertain].sum(axis=1), worlds.outcome[:, uncertain].sum(axis=1)
        assert stats.ks_2samp(*counts).pvalue > FALSE_ALARM_RATE


def test_posterior_predictive_sampling_works():
    model = synthetic_model()
    with model.to_pymc(centered=False):
        step = bk.custom_steps.TunedSweep()
        trace = pm.sample(300, step=step, chains=1, random_seed=1, progressbar=False)
        predicted = pm.sample_posterior_predictive(trace, random_seed=1, progressbar=False)
    cases = predicted.posterior_predictive["outcome"].sum("person")
    assert abs(cases.mean() - cohort_of(problem_of(model)).outcome.sum()) < cases.std()


def test_a_dose_can_join_a_users_own_model():
    cohort = untidy_cohort()
    with pm.Model():
        dose = nevada_dose(classical_share=0).to_pymc(cohort)
    draws = pm.draw(dose, 2000, random_seed=1)
    known = ((cohort.dose_gy == 0) | (cohort.gsd == 1)).to_numpy()
    np.testing.assert_allclose(draws[0, known], cohort.dose_gy[known])
    errors = np.log(draws[:, ~known] / cohort.dose_gy[~known].to_numpy())
    standardised = errors[:, 0] / np.log(cohort.gsd[~known].iloc[0])
    assert stats.kstest(standardised, "norm").pvalue > FALSE_ALARM_RATE


def test_arithmetic_means_describe_the_same_doses():
    cohort = bk.synthetic_cohort(300, seed=1)
    means = cohort.assign(dose_gy=stats.lognorm(np.log(cohort.gsd), scale=cohort.dose_gy).mean())
    found = cohort_of(problem_of(synthetic_model(means, dose_is="arithmetic_mean"))).doses.log_dose
    np.testing.assert_allclose(found, np.log(cohort.dose_gy))


def test_default_priors_are_the_papers_where_the_scale_allows():
    cohort = bk.synthetic_cohort(300, seed=1).assign(born=1940 + np.arange(300) % 20)
    priors = synthetic_model(cohort).priors
    assert priors["Intercept"] == priors["female"] == bk.priors.Normal(0, np.sqrt(1000))
    assert priors["sigma2"] == bk.priors.InverseGamma(0.05, 1 / 3)
    assert priors["theta"].upper == pytest.approx(100 / cohort.dose_gy.mean())
    # A slope of 0.05 a year puts the intercept near -100.
    assert synthetic_model(cohort, "thyroiditis ~ born").priors["Intercept"].sd > 1000


@expects("the prior's cut-off")
def test_priors_can_be_overridden_by_name():
    stated = {"beta": bk.priors.Normal(0, 5), "female": bk.priors.Normal(1, 0.01)}
    model = synthetic_model(priors=stated)
    assert (model.priors["Intercept"], model.priors["female"]) == tuple(stated.values())
    assert bk.sample(model, seed=1).summary().loc["female", "estimate"] == pytest.approx(
        1, abs=0.01
    )
    with pytest.raises(bk.ModelError, match="no parameter 'sex'"):
        synthetic_model(priors={"sex": bk.priors.Normal(0, 1)})
    with pytest.raises(bk.ModelError, match="TruncatedNormal"):
        synthetic_model(priors={"theta": bk.priors.Normal(0, 1)})
    with pytest.raises(bk.ModelError, match="sd must be a number above 0"):
        bk.priors.LogNormal(1, 0)


def test_a_model_is_unaffected_by_later_edits_and_survives_pickling():
    cohort = bk.synthetic_cohort(300, seed=1)
    model = synthetic_model(cohort)
    expected = cohort_of(problem_of(model)).doses.log_dose.copy()
    cohort.loc[:, "dose_gy"] = 1.0
    restored = pickle.loads(pickle.dumps(model)).scenario("shared-berkson")
    np.testing.assert_array_equal(cohort_of(problem_of(restored)).doses.log_dose, expected)
    assert "SYNTHETIC" in repr(restored)


@pytest.mark.parametrize("singular", [{"correlation": 1}, {"classical_share": 1}])
def test_singular_errors_need_the_noncentered_form(singular):
    model = synthetic_model(**singular)
    with pytest.raises(bk.ModelError, match="centered=False"):
        model.to_pymc()
    with pytest.raises(bk.ModelError, match="sampler='auto'"):
        bk.sample(model, sampler="paper")
