import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import berkson as bk


def test_it_has_the_shape_of_the_nevada_study_and_says_it_is_synthetic():
    cohort = bk.synthetic_cohort(seed=1)
    assert (len(cohort), cohort.stratum.nunique(), cohort.attrs["synthetic"]) == (2491, 35, True)
    assert cohort.equals(bk.synthetic_cohort(seed=1))
    with pytest.raises(bk.ModelError, match="strata <= people"):
        bk.synthetic_cohort(10)


def test_outcomes_follow_the_stated_theta():
    cohort = bk.synthetic_cohort(200_000, theta=5, seed=1)
    terms = sm.add_constant(np.c_[cohort.female, np.log1p(5 * cohort.true_dose_gy)])
    fit = sm.Logit(cohort.thyroiditis, terms).fit(disp=False)
    assert abs(fit.params.iloc[2] - 1) < 4 * fit.bse.iloc[2]


def test_errors_have_the_stated_size_and_correlation():
    cohort = bk.synthetic_cohort(200_000, strata=20_000, seed=1)
    cohort["error"] = np.log(cohort.true_dose_gy / cohort.dose_gy) / np.log(cohort.gsd)
    first, second = (cohort.groupby("stratum").nth(k).set_index("stratum") for k in (0, 1))
    assert stats.kstest(first.error, "norm").pvalue > 1e-4
    covariance = 0.6 * (second.rho_low + second.rho_high) / 2
    assert stats.ttest_1samp((first.error * second.error - covariance).dropna(), 0).pvalue > 1e-4
