import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit
from scipy.stats import chi2
from statsmodels.tools.numdiff import approx_hess

import berkson as bk
from tests.cohorts import synthetic_model, untidy_cohort
from tests.fit.examples import known_dose_maximum, ordinary_cohort, theta


@pytest.mark.parametrize("cohort", [ordinary_cohort(), untidy_cohort()])
def test_estimate_and_profile_match_a_general_optimiser(cohort):
    fit = bk.naive(synthetic_model(cohort))
    estimate, best = known_dose_maximum(cohort, cohort.dose_gy)

    def deviance(value):
        return 2 * (best - known_dose_maximum(cohort, cohort.dose_gy, value)[1])

    assert theta(fit)["estimate"] == pytest.approx(estimate, rel=1e-5)
    for limit in ("lower", "upper"):
        assert deviance(theta(fit)[limit]) == pytest.approx(chi2.ppf(0.95, 1), abs=1e-4)
    curve = fit.trace["profile"]["deviance"][:-1:3]
    np.testing.assert_allclose(curve, [deviance(x) for x in curve["theta"].values], atol=5e-3)


def test_both_ends_of_the_profile_are_logistic_regressions():
    cohort = ordinary_cohort()
    fit, best = bk.naive(synthetic_model(cohort)), known_dose_maximum(cohort, cohort.dose_gy)[1]
    data = (cohort.thyroiditis, sm.add_constant(cohort.female), sm.families.Binomial())
    null = 2 * (best - sm.GLM(*data).fit().llf)
    proportional = 2 * (best - sm.GLM(*data, offset=np.log(cohort.dose_gy)).fit().llf)
    ends = fit.trace["profile"]["deviance"].sel(theta=[0, np.inf])
    np.testing.assert_allclose(ends, [null, proportional], atol=1e-5)
    assert fit.trace["test_of_no_effect"]["p_value"] == pytest.approx(chi2.sf(null, 1) / 2)


def test_wald_covariance_inverts_a_numerical_hessian():
    cohort = ordinary_cohort()
    fit = bk.naive(synthetic_model(cohort), interval="wald")

    def log_likelihood(x):
        risk = expit(x[1] + x[2] * cohort.female + np.log1p(np.exp(x[0]) * cohort.dose_gy))
        return np.log(np.where(cohort.thyroiditis, risk, 1 - risk)).sum()

    estimate, *beta = fit.summary().estimate
    covariance = np.linalg.inv(-approx_hess([np.log(estimate), *beta], log_likelihood))
    np.testing.assert_allclose(fit.trace["wald"]["covariance"], covariance, rtol=1e-4, atol=1e-6)
    upper = estimate * np.exp(1.959964 * np.sqrt(covariance[0, 0]))
    assert theta(fit)["upper"] == pytest.approx(upper, rel=1e-4)
