import matplotlib.pyplot as plt
import numpy as np
import pytest

import berkson as bk
from berkson.studies import performance
from berkson.studies.analyses import brief_sample
from tests.cohorts import synthetic_model
from tests.studies.examples import small_design, small_study


@pytest.mark.parametrize("statistic", ["mean", "variance", "median", "proportion"])
def test_a_monte_carlo_error_is_the_spread_over_repeated_studies(statistic):
    studies = np.random.default_rng(0).gamma(4, size=(1500, 400))
    if statistic == "proportion":
        studies = studies < 7
    values, errors = np.array(
        [[*getattr(performance, statistic)("x", s).values()] for s in studies]
    ).T
    # An SD from 1,500 studies is itself uncertain by 1.8%.
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(), rel=4 * 0.018)


def test_without_error_the_profile_interval_has_its_nominal_coverage():
    design = small_design(people=1500, gsd=1)
    study = bk.simulation_study(design, theta=6, methods=["naive"], replicates=200, seed=1, cores=1)
    row, rows = study.table.iloc[0], study.replicates
    assert abs(row["coverage"] - 0.95) < 4 * np.sqrt(0.95 * 0.05 / 200)
    assert abs(row["median"] - 6) < 4 * row["median_mcse"]
    assert row["bias"] == pytest.approx(rows["estimate"].mean() - 6)
    assert row["variance"] == pytest.approx(rows["estimate"].var())
    assert row["length"] == pytest.approx((rows["upper"] - rows["lower"]).mean())


def test_failures_and_infinities_are_counted_not_hidden():
    design = small_design(people=100, baseline_risk=0.005)
    with pytest.warns(bk.FitWarning, match="fits have a warning or no result") as caught:
        study = bk.simulation_study(
            design, theta=6, methods="naive", replicates=30, seed=1, cores=1
        )
    row, text = study.table.iloc[0], " ".join(repr(study).split())
    assert len(caught) == 1
    assert row["fits"] + row["failed"] == 30
    assert row["failed"] == study.replicates["message"].str.contains("no cases").sum() > 0
    assert row["doubtful"] >= row["unbounded"] >= row["infinite"] > 0
    assert row[["bias", "variance", "length"]].tolist() == [np.inf] * 3
    assert np.isnan(row["bias_mcse"])
    assert f"{row['failed']} of 30 fits failed" in text
    assert "are infinite" in text
    figure = study.plot()
    assert [label.get_text() for label in figure.axes[0].texts] == ["infinite"]
    plt.close(figure)


def test_every_analysis_sees_the_same_data_sets():
    options = {"theta": [2, 6], "replicates": 2, "seed": 1, "cores": 1}
    both = ["maximum_likelihood", "naive"]
    study = bk.simulation_study(small_design(gsd=1), methods=both, **options)
    estimates = study.replicates.pivot(index=["true_theta", "replicate"], columns="method")[
        "estimate"
    ]
    assert estimates["naive"].nunique() == 4
    np.testing.assert_allclose(estimates["maximum_likelihood"], estimates["naive"], rtol=1e-4)


def test_an_estimator_without_intervals_counts_as_unbounded():
    method = "regression_calibration"
    row = small_study(methods=[method], settings={method: {"bootstrap": 0}}, cores=1).table.iloc[0]
    assert np.isfinite(row["bias"])
    assert (row["unbounded"], row["length"]) == (4, np.inf)


def test_the_brief_run_agrees_with_the_full_one():
    model = synthetic_model(priors={"theta": bk.priors.TruncatedNormal(8.5, 20)})
    (brief, warnings), full = brief_sample(model, 1), bk.sample(model, seed=2).summary()
    full = full.loc[["theta", "Intercept", "female"]]
    assert not warnings
    assert (brief["ess"] >= 400).all()
    error = full["sd"] * np.sqrt(1 / brief["ess"] + 1 / full["ess"])
    assert (abs(brief["estimate"] - full["estimate"]) < 4 * error).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"theta": -1}, "theta must be"),
        ({"replicates": 0}, "replicates must be"),
        ({"scenarios": ["shared-mixed"]}, "needs a classical_share"),
        ({"coefficients": {"Intercept": -3}}, "its own baseline_risk"),
        ({"methods": ["sample"], "priors": [bk.priors.Normal(0, 1)]}, "prior for 'theta'"),
        ({"methods": ["sample"], "priors": {"theta": bk.priors.Jeffreys()}}, "must be a list"),
        ({"methods": ["sample"], "settings": {"sample": {"seed": 1}}}, "needs its own"),
    ],
)
def test_a_mistake_is_refused_before_any_fit(arguments, message):
    with pytest.raises(bk.ModelError, match=message):
        small_study(**arguments)


def test_a_design_must_be_one():
    with pytest.raises(bk.ModelError, match=r"StudyDesign or a bk\.Model"):
        bk.simulation_study(bk.synthetic_cohort(50, strata=2), theta=1)
    with pytest.raises(bk.ModelError, match="'Intercept', 'female'"):
        bk.simulation_study(synthetic_model(), theta=1, coefficients={"Intercept": -3})
