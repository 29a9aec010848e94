import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import berkson as bk
from tests.cohorts import synthetic_model, untidy_cohort
from tests.doubts import expects
from tests.monte_carlo import mean_and_error

plt.switch_backend("agg")


@pytest.fixture(scope="module")
def fit():
    model = synthetic_model(untidy_cohort(), priors={"theta": bk.priors.TruncatedNormal(10, 8)})
    return bk.sample(model, seed=1)


@pytest.mark.parametrize("by", ["dose", "stratum"])
def test_every_person_is_in_one_group(fit, by):
    cohort, table = untidy_cohort(), fit.predictive_check(by=by)
    assert (table.people.sum(), table.observed.sum()) == (len(cohort), cohort.thyroiditis.sum())
    assert table.loc["unexposed", "people"] == (cohort.dose_gy == 0).sum()
    ax = bk.plots.predictive_check(fit, by=by)
    assert [label.get_text() for label in ax.get_xticklabels()] == list(table.index)
    plt.close("all")


def test_expected_cases_match_a_direct_calculation(fit):
    cohort, beta = untidy_cohort(), fit.trace["posterior"]["beta"].to_numpy()
    female = cohort.female[cohort.dose_gy == 0].to_numpy()
    mean = expit(beta[..., :1] + beta[..., 1:] * female).sum(axis=-1)
    error = np.sqrt((mean.mean() + 3 * mean.var()) / 1000)  # counts, and correlated draws
    assert fit.predictive_check().loc["unexposed", "expected"] == pytest.approx(
        mean.mean(), abs=4 * error
    )
    with pytest.raises(bk.ModelError, match="'dose' or 'stratum'"):
        fit.predictive_check(by="sex")


@expects("no evidence of an effect")
def test_the_check_exposes_a_response_that_turns_down():
    cohort = bk.synthetic_cohort(5000, theta=30, seed=1)
    dose = bk.ReconstructedDose("true_dose_gy", gsd=1.1)

    def smallest_tail(cohort):
        p = (
            bk.sample(bk.Model("thyroiditis ~ female", cohort, dose), seed=1)
            .predictive_check()
            .p_value
        )
        return np.minimum(p, 1 - p).min()

    assert smallest_tail(cohort) > 0
    cohort.loc[cohort.true_dose_gy > cohort.true_dose_gy.quantile(0.95), "thyroiditis"] = 0
    assert smallest_tail(cohort) == 0


def test_power_scaling_matches_refitting(fit):
    fit.add_log_prior()
    fit.add_log_likelihood()
    log_prior, posterior = fit.trace["log_prior"], fit.trace["posterior"]
    gap = log_prior["sigma2"] - stats.invgamma(0.05, scale=1 / 3).logpdf(posterior["sigma2"])
    assert np.ptp(gap.to_numpy()) < 1e-9

    # Squaring a normal prior halves its variance.
    weights, theta = np.exp(log_prior["theta"].to_numpy()), posterior["theta"].to_numpy()
    narrower = {"theta": bk.priors.TruncatedNormal(10, 8 / np.sqrt(2))}
    refit = bk.sample(synthetic_model(untidy_cohort(), priors=narrower), seed=2)
    expected, error = mean_and_error(refit.trace["posterior"]["theta"].to_numpy())
    gap, gap_error = mean_and_error(weights / weights.mean() * (theta - expected))
    assert abs(gap) < 4 * np.hypot(error, gap_error)

    summary = az.psense_summary(fit.trace, var_names="theta", prior_var_names="theta")
    assert summary.loc["theta", "prior"] > 0.05  # ArviZ's threshold: this prior is informative


def test_qq_plots_show_each_strata_sorted_log_doses():
    cohort = bk.synthetic_cohort(seed=1)
    model = synthetic_model(cohort)
    figure, largest = bk.plots.log_dose_qq(model), cohort.stratum.value_counts().index[0]
    assert len(figure.axes) == 12
    assert figure.axes[0].get_title().startswith(largest)
    smallest = cohort.stratum.value_counts().index[-1]
    (ax,) = bk.plots.log_dose_qq(model, strata=[smallest]).axes
    expected = np.sort(np.log(cohort.dose_gy[cohort.stratum == smallest]))
    np.testing.assert_allclose(ax.lines[0].get_ydata(), expected)
    with pytest.raises(bk.ModelError, match="s01"):
        bk.plots.log_dose_qq(model, strata=["nowhere"])
    plt.close("all")
