"""`simulation_study` and `power` beyond the paper's model."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import berkson as bk
from berkson.studies.runner import replicate_streams
from berkson.studies.truth import truths
from tests.designs import DESIGNS, family_model, study
from tests.doubts import expects
from tests.exposures import EXPOSURES, TABLE
from tests.monte_carlo import FALSE_ALARM_RATE

QUIET = {"seed": 1, "cores": 1, "progressbar": False}
ML = "maximum_likelihood"
WALD = {"methods": ["naive"], "settings": {"naive": {"interval": "wald"}}}


@pytest.mark.parametrize("exposure", EXPOSURES)
@pytest.mark.parametrize("family", DESIGNS)
@expects("doubtful fits")
def test_every_family_is_drawn_with_every_exposure(family, exposure):
    model = family_model(family, TABLE, EXPOSURES[exposure])
    rows = bk.simulation_study(model, theta=0.5, replicates=2, **WALD, **QUIET).replicates
    assert rows["status"].isin(["ok", "warning"]).all(), rows["message"][0]
    assert rows["estimate"].nunique() > 1


def test_each_category_is_judged_against_its_own_effect(tmp_path):
    model = family_model("multinomial", study(1500), response="linear")
    options = {"theta": 0.8, "coefficients": {"slope[c]": -0.5}, "checkpoint": tmp_path, **WALD}
    found = bk.simulation_study(model, replicates=20, **options, **QUIET)
    table = found.table
    assert table[["effect", "true_value"]].values.tolist() == [
        ["slope[b]", 0.8],
        ["slope[c]", -0.5],
    ]
    assert (table["bias"].abs() < 4 * table["bias_mcse"]).all()
    assert "naive: slope[c]" in repr(found)
    plt.close(found.plot())
    pd.testing.assert_frame_equal(bk.simulation_study(model, replicates=20, **options).table, table)


def test_an_interval_without_a_lower_limit_is_infinitely_long():
    method, model = (
        "regression_calibration",
        family_model("gaussian", TABLE, EXPOSURES["classical"]),
    )
    options = {"methods": [method], "settings": {method: {"bootstrap": 0}}, "replicates": 2}
    row = bk.simulation_study(model, theta=-1, **options, **QUIET).table.iloc[0]
    assert (row["unbounded"], row["length"]) == (2, np.inf)


def test_other_models_see_the_same_measurements_and_outcomes(tmp_path):
    def stated(exposure):
        return family_model("gaussian", TABLE, exposure)

    design, first = stated(EXPOSURES["classical"]), stated(bk.ExactExposure("w1"))
    options = {"theta": 1, "methods": [ML], "replicates": 2, "checkpoint": tmp_path, **QUIET}
    found = bk.simulation_study(design, scenarios={"both": design, "first": first}, **options)
    estimates = found.replicates.set_index(["scenario", "replicate"])["estimate"]
    model = truths(design, 1, None)[0].draw(replicate_streams(1, 1)[0])
    assert estimates["both", 1] == bk.maximum_likelihood(model).summary()["estimate"]["slope"]
    table, outcome = model._bound.data.assign(one=1), model._bound.outcome.values
    slope = np.linalg.lstsq(table[["w1", "z", "one"]], outcome)[0][0]
    assert estimates["first", 1] == pytest.approx(slope, rel=1e-5)
    changed = {"both": design, "first": stated(bk.ExactExposure("w2"))}
    with pytest.raises(bk.DataError, match="holds a different study"):
        bk.simulation_study(design, scenarios=changed, **options)


@pytest.mark.parametrize(
    ("exposure", "other", "message"),
    [
        ("exact", "shared-mixed", "a bk.Model for each name"),
        ("exact", family_model("bernoulli", TABLE), "family, rows and outcomes"),
        ("exact", family_model("poisson", TABLE[::-1]), "family, rows and outcomes"),
        ("exact", family_model("poisson", TABLE, response="linear"), "estimates slope"),
        ("classical", family_model("poisson", TABLE, response="linear"), "new values of w1, w2"),
        (
            "realizations",
            family_model("poisson", TABLE, bk.DoseRealizations(["V2", "V1", "V3", "V4"])),
            "in the same order",
        ),
    ],
)
def test_a_model_that_cannot_have_the_data_sets_is_refused(exposure, other, message):
    design = family_model("poisson", TABLE, EXPOSURES[exposure])
    with pytest.raises(bk.ModelError, match=message):
        bk.simulation_study(design, theta=1, scenarios={"other": other})


def assert_power(row, expected):
    rejections = round(row["power"] * row["fits"])
    assert stats.binomtest(rejections, row["fits"], expected).pvalue > FALSE_ALARM_RATE


@pytest.mark.slow
def test_the_power_for_a_slope_is_one_sided_and_that_of_the_t_test():
    model = family_model("gaussian", TABLE, formula="level ~ 1")
    stated = {"theta": [-0.15, 0], "coefficients": {"residual_sd": 1}, "alpha": 0.2}
    found = bk.power(model, replicates=150, **stated, **QUIET)
    shift, freedom = 0.15 * np.sqrt(len(TABLE) * np.var(TABLE.dose)), len(TABLE) - 2
    assert_power(found.table.iloc[0], stats.nct.sf(stats.t.isf(0.2, freedom), freedom, shift))
    assert_power(found.table.iloc[1], 0.2)


@pytest.mark.parametrize(
    ("family", "exposure", "options", "errors"),
    [
        ("poisson", "realizations", {"response": "linear-quadratic"}, ["as stated"]),
        ("poisson", "exact", {"modifiers": "female"}, ["unshared"]),
        ("matched", "classical", {}, ["unshared"]),
        ("multinomial", "exact", {"response": "linear"}, ["unshared"]),
        ("cox", "berkson", {}, ["unshared", "shared", "shared but ignored"]),
    ],
)
@expects("doubtful fits")
def test_power_finds_a_strong_effect_and_rarely_a_null_one(family, exposure, options, errors):
    model = family_model(family, TABLE, EXPOSURES[exposure], **options)
    strong = 20 if family == "poisson" else 2
    found = bk.power(model, theta=[0, strong], replicates=8, **QUIET)
    assert list(found.table["errors"]) == 2 * errors
    assert not found.table["failed"].any()
    assert list(found.table["power"] > 0.5) == [False] * len(errors) + [True] * len(errors)
    assert errors[0] in repr(found)
