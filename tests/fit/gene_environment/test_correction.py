import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_hess

from tests.fit.gene_environment.examples import (
    BETA,
    ERROR,
    FREQUENCY,
    MEAN,
    TRUE,
    VALIDATION,
    appendix_matrices,
    fit,
    simulate,
)

SINGLE = {"x": "x1", "z": "z1"}


def coefficients(result, group="estimates"):
    return result.trace[group]["beta"].to_numpy().ravel()


def test_without_error_it_is_least_squares():
    data = simulate(1, n=400, rates=(0, 0), error=np.zeros((2, 2)))
    result = fit(data, exposures=SINGLE, allele_error=0, error_covariance=0)
    columns = np.column_stack([np.ones(len(data)), data[["x1", "z1"]]])
    design = np.einsum("ni,ng->nig", columns, np.eye(3)[data["g1"].astype(int)]).reshape(-1, 9)
    ols = sm.OLS(data["y"].to_numpy(), design).fit(cov_type="HC3")
    np.testing.assert_allclose(coefficients(result), ols.params, atol=1e-12)
    np.testing.assert_allclose(
        result.trace["estimates"]["covariance"], ols.cov_params(), atol=1e-12
    )
    summary, e = result.summary(), np.eye(9)
    np.testing.assert_allclose(summary[["lower", "upper"]][:9], ols.conf_int())
    contrast = ols.t_test(e[8] - e[7])
    assert summary.loc["z[2 - 1]", "estimate"] == pytest.approx(contrast.effect.item())
    assert summary.loc["z[2 - 1]", "sd"] == pytest.approx(contrast.sd.item())
    test, equal = result.trace["test_of_interaction"], e[[3, 4, 6, 7]] - e[[5, 5, 8, 8]]
    assert test["statistic"].item() == pytest.approx(ols.wald_test(equal, scalar=True).statistic)
    by_z = ols.wald_test(equal[2:], scalar=True)
    assert test["p_value_by_exposure"][1].item() == pytest.approx(by_z.pvalue)
    same = fit(data, exposures=SINGLE, allele_error=0, exact=["x", "z"])
    pd.testing.assert_frame_equal(same.summary(), summary)


def test_the_correction_is_the_kronecker_formula():
    data = simulate(2, rates=(0.03, 0.1))
    known = {"allele_error": (0.03, 0.1), "allele_frequency": FREQUENCY, "error_covariance": ERROR}
    result, readings = fit(data, exposures=SINGLE, **known), data[["x1", "z1"]]
    total = readings.cov().to_numpy()
    a, b = appendix_matrices(FREQUENCY, 0.03, 0.1, readings.mean(), total, total - ERROR)
    expected = np.linalg.solve(b, a @ coefficients(result, "crude"))
    np.testing.assert_allclose(coefficients(result), expected)


@pytest.mark.parametrize("separate", [False, True])
def test_allele_estimates_maximise_the_likelihood_of_allele_pairs(separate):
    data = simulate(3, rates=(0.04, 0.09), again=1)
    n = pd.crosstab(data["g1"], data["g2"]).to_numpy()
    low, high = 2 * n[0, 0] + n[0, 1] + n[1, 0], 2 * n[2, 2] + n[1, 2] + n[2, 1]
    mixed = n[0, 1] + n[1, 0] + n[1, 2] + n[2, 1] + 2 * (n[0, 2] + n[2, 0])

    def log_likelihood(x):
        p, a, b = (FREQUENCY, *x) if separate else (x[0], x[1], x[1])
        both_a, both_b = p * b**2 + (1 - p) * (1 - a) ** 2, p * (1 - b) ** 2 + (1 - p) * a**2
        rest = 1 - both_a - both_b
        chances = [both_a, both_b, rest, both_a * both_b + rest**2 / 4]
        return np.dot([low, high, mixed, n[1, 1]], np.log(chances))

    start, exact = [0.05, 0.05] if separate else [0.4, 0.05], {"xatol": 1e-9, "fatol": 1e-11}
    best = optimize.minimize(
        lambda x: -log_likelihood(x), start, method="Nelder-Mead", options=exact
    )
    information = -approx_hess(best.x, log_likelihood)
    options = {"allele_error": "separate", "allele_frequency": FREQUENCY} if separate else {}
    rows = fit(data, **options).summary().filter(like="allele", axis=0)
    np.testing.assert_allclose(rows["estimate"], best.x, atol=1e-6)
    np.testing.assert_allclose(rows["sd"], np.sqrt(np.diag(np.linalg.inv(information))), rtol=1e-3)


def test_frequency_from_single_calls_has_its_closed_form():
    data = simulate(4, rates=(0.02, 0.1))
    row = fit(data, genotype="g1", allele_error=(0.02, 0.1)).summary().loc["allele_frequency"]
    called = data["g1"].mean() / 2
    assert row["estimate"] == pytest.approx((called - 0.02) / 0.88)
    assert row["sd"] == pytest.approx(np.sqrt(called * (1 - called) / 4000) / 0.88)


def test_error_covariance_from_replicates_and_from_validation():
    data = simulate(5)
    for options, others, divisor in (({}, ["x2", "z2"], 2), (VALIDATION, ["x_true", "z_true"], 1)):
        gaps = (data[["x1", "z1"]] - data[others].to_numpy()).dropna().to_numpy()
        expected = (gaps.T @ gaps / len(gaps) / divisor)[np.triu_indices(2)]
        rows = fit(data, **options).summary().filter(like="error_covariance", axis=0)
        np.testing.assert_allclose(rows["estimate"], expected)


def test_an_exact_exposure_is_one_with_no_error_variance():
    data = simulate(6, error=np.diag([0.5, 0.0]))
    result = fit(data, exposures={"x": ["x1", "x2"], "z": "z1"}, exact="z")
    variance = result.summary().loc["error_covariance[x, x]", "estimate"]
    given = fit(data, error_covariance=np.diag([variance, 0]))
    np.testing.assert_allclose(coefficients(result), coefficients(given), atol=1e-6)


def test_results_do_not_depend_on_units():
    data = simulate(7)
    moved = data.assign(x1=1e-6 * (data["x1"] + 500), x2=1e-6 * (data["x2"] + 500), y=1e5 * data.y)
    before, after = fit(data), fit(moved)
    slopes = [result.summary().loc["x[2 - 0]"] for result in (before, after)]
    np.testing.assert_allclose(slopes[1], 1e11 * slopes[0], rtol=1e-7)
    assert before.notes == after.notes
    assert before.warnings == after.warnings == ()


@pytest.mark.slow
def test_the_covariance_is_the_jackknifes():
    # Both are first-order, so they differ by O(1 / n) and not by Monte Carlo error.
    data = simulate(8, n=400, again=0.5)
    left_out = np.array([coefficients(fit(data.drop(row))) for row in data.index])
    jackknife = np.cov(left_out, rowvar=False, ddof=0) * (len(data) - 1)
    formula = fit(data).trace["estimates"]["covariance"].to_numpy()
    sd = np.sqrt(jackknife.diagonal())
    assert np.abs((formula - jackknife) / np.outer(sd, sd)).max() < 0.05


def test_the_bootstrap_agrees_with_the_formula():
    data = simulate(9, again=0.1)
    result = fit(data, bootstrap=300, seed=1)
    ratio = result.trace["bootstrap"]["sd"] / result.summary()["sd"][:18].to_numpy()
    assert np.abs(np.log(ratio)).max() < 4 / np.sqrt(2 * 300)
    assert result.warnings == ()
    again = fit(data, bootstrap=20, seed=1).trace["bootstrap"]["estimates"]
    np.testing.assert_array_equal(again, result.trace["bootstrap"]["estimates"][:20])


DESIGNS = {
    "replicates": ((0.05, 0.05), {}),
    "validation": (
        (0.03, 0.1),
        {**VALIDATION, "allele_error": "separate", "allele_frequency": FREQUENCY},
    ),
    "known": (
        (0.03, 0.1),
        {
            "exposures": SINGLE,
            "allele_error": (0.03, 0.1),
            "allele_frequency": FREQUENCY,
            "error_covariance": ERROR,
        },
    ),
}


@pytest.mark.calibration
@pytest.mark.parametrize("design", DESIGNS)
def test_bias_and_coverage_in_many_studies(design):
    # With 2,000 studies, 93% to 97% is 4 Monte Carlo SEs each way, which allows for 18 rows.
    (rates, options), studies = DESIGNS[design], 2000
    fits = (fit(simulate(seed, rates=rates), **options) for seed in range(studies))
    results = [(coefficients(f, "crude"), f.summary()[:18], bool(f.warnings)) for f in fits]
    crude, rows, warned = (np.array(each) for each in zip(*results, strict=True))
    truth = np.append(BETA, BETA[:, [1, 2, 2]] - BETA[:, [0, 0, 1]])
    share = 1 - 0.25 / 2 if design == "replicates" else 1
    a, b = appendix_matrices(FREQUENCY, *rates, MEAN, TRUE + share * ERROR, TRUE)

    def z(estimates, target):
        return np.abs(estimates.mean(axis=0) - target) / stats.sem(estimates)

    predicted, estimates = np.linalg.solve(a, b @ BETA.ravel()), rows[:, :, 0]
    coverage = np.mean((rows[:, :, 3] < truth) & (truth < rows[:, :, 4]), axis=0)
    bias = np.abs(estimates.mean(axis=0) - truth) / estimates.std(axis=0)
    print(
        f"\n{design}: crude z {z(crude, predicted).max():.1f} from prediction and "
        f"{z(crude, BETA.ravel()).max():.0f} from truth; bias {bias.max():.3f} SD; coverage "
        f"{coverage.min():.3f} to {coverage.max():.3f}; warned {warned.mean():.3f}"
    )
    assert z(crude, predicted).max() < 4
    assert z(crude, BETA.ravel()).max() > 20
    assert z(estimates, truth).max() < 4
    assert 0.93 <= coverage.min() <= coverage.max() <= 0.97


@pytest.mark.calibration
def test_the_test_of_interaction_keeps_its_level():
    parallel = np.vstack([BETA[0], np.tile(BETA[1:, 1:2], 3)])
    tests = (
        fit(simulate(seed, beta=parallel)).trace["test_of_interaction"] for seed in range(1000)
    )
    p = np.array([[test["p_value"].item(), *test["p_value_by_exposure"].values] for test in tests])
    print("\nrejected:", np.mean(p < 0.05, axis=0))
    assert np.abs(np.mean(p < 0.05, axis=0) - 0.05).max() < 3 * np.sqrt(0.05 * 0.95 / 1000)
