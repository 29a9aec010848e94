import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import berkson as bk
from berkson.studies import analyses
from berkson.studies.compare import default_methods
from tests.cohorts import nevada_dose
from tests.designs import family_model, study, study_with_errors
from tests.doubts import expects
from tests.exposures import EXPOSURES, TABLE
from tests.posteriors import CHAINS, plausible_fit

QUIET = {"seed": 1, "cores": 1, "progressbar": False}
RC, ML = "regression_calibration", "maximum_likelihood"


@pytest.fixture
def hand_made_posteriors(monkeypatch):
    monkeypatch.setitem(analyses.ESTIMATORS, "sample", lambda model: plausible_fit(model))


@pytest.mark.parametrize(
    ("family", "exposure", "expected"),
    [
        ("poisson", "exact", []),
        ("poisson", "reconstructed", [ML, RC, "simex"]),
        ("cox", "reconstructed", [RC, "simex"]),
        ("gaussian", "berkson", [ML, RC]),
        ("matched", "realizations", [ML, RC, "second_order_calibration", "model_average"]),
    ],
)
def test_the_default_methods_are_those_defined(family, exposure, expected):
    model = family_model(family, TABLE, EXPOSURES[exposure])
    assert default_methods(model, None) == ["naive", *expected, "sample"]


@pytest.mark.usefixtures("hand_made_posteriors")
def test_each_category_has_its_rows_and_a_checkpoint_resumes(tmp_path):
    model = family_model("multinomial", TABLE, response="linear")
    options = {"settings": {"naive": {"interval": "wald"}}, "checkpoint": tmp_path, **QUIET}
    comparison = bk.compare(model, **options)
    table = comparison.table
    assert list(table["effect"]) == ["slope[b]", "slope[c]"] * 2
    assert set(table["scenario"]) == {"exact"}
    expected = bk.naive(model, interval="wald").summary()["estimate"].iloc[:2]
    assert list(table["estimate"][2:]) == list(expected)
    assert [fit.method for fit in comparison.fits] == list(table["method"])
    ax = comparison.plot(ax=Figure().subplots())
    assert (ax.get_xscale(), ax.get_xlabel()[:21]) == ("linear", "slope, log odds ratio")
    assert "slope with 95%" in repr(comparison)
    pd.testing.assert_frame_equal(bk.compare(model, **options).table, table)


def test_realizations_are_compared_by_their_own_methods():
    model = family_model("poisson", TABLE, EXPOSURES["realizations"])
    methods = ["second_order_calibration", "model_average"]
    settings = {"second_order_calibration": {"interval": "wald"}}
    table = bk.compare(model, methods=methods, settings=settings, **QUIET).table
    direct = bk.regression_calibration(model, order=2, interval="wald"), bk.model_average(model)
    assert list(table["estimate"]) == [fit.summary().loc["theta", "estimate"] for fit in direct]


def test_the_slope_grows_with_the_error_sd_as_attenuation_predicts():
    model = family_model("gaussian", TABLE, bk.ClassicalError("w1", sd=0.2), formula="level ~ 1")
    settings = {ML: {"interval": "wald"}}
    found = bk.sensitivity(
        model, grid={"error_sd": [0, 0.4]}, method=ML, settings=settings, **QUIET
    )
    assert list(found.table["error_sd"]) == [0.2, 0, 0.4]
    naive = np.polyfit(TABLE.w1, TABLE.level, 1)[0]
    expected = naive / (1 - found.table["error_sd"] ** 2 / np.var(TABLE.w1))
    np.testing.assert_allclose(found.table["estimate"], expected, rtol=1e-3)
    assert "error SD 0.4" in repr(found)


@pytest.mark.usefixtures("hand_made_posteriors")
def test_a_berkson_error_and_the_slopes_prior_can_be_varied():
    changes = {"error_sd": 0, "correlation": 0.2, "priors": {"slope": bk.priors.Normal(0, 1)}}
    model = family_model("cox", TABLE, EXPOSURES["berkson"])
    found = bk.sensitivity(model, alternatives={"other": changes}, **QUIET)
    exposure = found.fits["other"].specification["exposure"]
    assert (exposure["sd"], exposure["correlation"]) == (0, 0.2)
    assert found.table["prior"][1] == "Normal(0, 1)"
    assert len(found.plot_posteriors(ax=Figure().subplots()).get_legend().get_texts()) == 4


@pytest.mark.parametrize(
    ("study_", "arguments", "cause"),
    [
        (bk.compare, {"methods": ["mcem"]}, r"MCEM is defined only.*Use bk\."),
        (bk.compare, {"scenarios": ["shared-mixed"]}, "has scenarios"),
        (bk.sensitivity, {"grid": {"gsd_scale": [2]}}, "Choose from: theta_prior, priors"),
        (bk.sensitivity, {"grid": {}, "method": "simex"}, "SIMEX corrects classical"),
        (bk.remeasurement_check, {}, r"bk\.ReconstructedDose, not.*bk\.sensitivity"),
    ],
)
def test_what_is_not_defined_is_refused_before_any_fit(study_, arguments, cause):
    with pytest.raises(bk.ModelError, match=cause):
        study_(family_model("poisson", study(40)), **arguments)


@pytest.mark.parametrize(
    ("study_", "arguments"),
    [
        (bk.simulation_study, {"theta": 1, "methods": ["mcem"]}),
        (bk.remeasurement_check, {"method": "mcem"}),
    ],
)
def test_an_undefined_estimator_is_refused_before_any_replicate(study_, arguments):
    with pytest.raises(bk.ModelError, match="MCEM is defined only"):
        study_(family_model("poisson", TABLE, EXPOSURES["reconstructed"]), **arguments)


@pytest.mark.parametrize(
    ("study_", "arguments", "column"),
    [
        (bk.simulation_study, {"theta": 20, "methods": [ML]}, "estimate"),
        (bk.power, {"theta": 20}, "statistic"),
        (bk.remeasurement_check, {"method": ML}, "estimate"),
    ],
)
@expects("doubtful fits")
def test_a_binomial_of_one_trial_has_the_same_replicates(study_, arguments, column):
    cohort = bk.synthetic_cohort(1000, strata=3, theta=20, seed=5).assign(n=1)
    dose = nevada_dose(correlation=0.3, classical_share=0.4)
    first, second = (
        study_(
            bk.Model("thyroiditis ~ female", cohort, dose, **family),
            replicates=2,
            **arguments,
            **QUIET,
        )
        for family in ({}, {"family": "binomial", "trials": "n"})
    )
    np.testing.assert_allclose(
        second.replicates[column], first.replicates[column], 1e-6, equal_nan=False
    )


def test_a_cox_model_is_remeasured():
    table, dose = study_with_errors(4000, 0, lambda dose: np.log1p(3 * dose), strata=2)
    check = bk.remeasurement_check(
        family_model("cox", table, dose), method="naive", replicates=2, **QUIET
    )
    original, noisier = check.table.itertuples()
    assert noisier.upper < original.estimate
    assert check.plot(ax=Figure().subplots()).get_ylabel().startswith("θ, excess")


def test_a_resumed_posterior_says_why_it_has_no_true_exposures(monkeypatch, tmp_path):
    true = np.ones((CHAINS, 20, len(TABLE)))
    monkeypatch.setitem(
        analyses.ESTIMATORS, "sample", lambda model: plausible_fit(model, true_exposure=true)
    )
    model = family_model("cox", TABLE, EXPOSURES["classical"])
    first, resumed = (
        bk.compare(model, methods=["sample"], checkpoint=tmp_path, **QUIET).fits[0] for _ in "12"
    )
    assert first.true_dose()["mean"].eq(1).all()
    with pytest.raises(bk.ModelError, match="checkpoint leaves out"):
        resumed.true_dose()


def test_a_formula_in_a_checkpoint_is_not_trusted(tmp_path):
    model = family_model("poisson", TABLE)
    options = {"methods": ["naive"], "checkpoint": tmp_path, **QUIET}
    bk.compare(model, **options)
    [path] = tmp_path.glob("*.nc")
    bk.naive(family_model("poisson", TABLE, formula="count ~ I(z.clip(0))")).save(path)
    resumed = bk.compare(model, **options).fits[0]
    assert "I(z.clip(0))" in resumed.summary().index
    with pytest.raises(bk.ModelError, match="no parameter 'z'"):  # it ran the model's formula
        resumed.predict(TABLE, scale="absolute")
