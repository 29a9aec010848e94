import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pandas as pd
import pytest

import berkson as bk
from berkson.fit.inference.bootstrap import Units
from berkson.models.variants import with_priors
from tests.cohorts import SCENARIOS
from tests.doubts import expects
from tests.fit.examples import QUICK, interrupt_after, ordinary_model, theta

SETTINGS = {
    **QUICK,
    "sample": {"sampler": "paper", "draws": 200, "tune": 100, "chains": 2, "cores": 1},
}
TWO = {"methods": ["maximum_likelihood", "regression_calibration"], "seed": 4}


def test_the_default_table_has_the_papers_layout():
    model = with_priors(ordinary_model(), {"theta": bk.priors.TruncatedNormal(8.5, 20)})
    with pytest.warns(bk.FitWarning) as caught:
        comparison = bk.compare(model, settings=SETTINGS, seed=1, cores=1)
    table = comparison.table
    scenarios = table.groupby("method")["scenario"].agg(list).to_dict()
    assert scenarios == {
        "maximum_likelihood": SCENARIOS,
        "mcem": SCENARIOS,
        "naive": ["error ignored"],
        "regression_calibration": ["unshared-mixed", "unshared-berkson"],
        "sample": [name for name in SCENARIOS for _ in range(2)],
        "simex": ["unshared-mixed"],
    }
    assert {prior.split("(")[0] for prior in table["prior"]} == {"", "TruncatedNormal", "Jeffreys"}
    assert set(table["status"]) == {"ok", "warning"}
    assert len(caught) == 1
    assert comparison.complete
    assert "Bayes, TruncatedNormal(8.5, 20)" in repr(comparison)


def test_a_row_is_what_one_call_gives():
    model = ordinary_model()
    row = bk.compare(model, cores=1, **TWO).table.set_index(["scenario", "method"])
    direct = bk.regression_calibration(model.scenario("unshared-berkson"), seed=4)
    row = row.loc["unshared-berkson", "regression_calibration"]
    assert row[theta(direct).index].tolist() == theta(direct).tolist()


@pytest.mark.parametrize("kind", ["threads", "processes"])
def test_the_executor_changes_nothing(kind):
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(2) if kind == "threads" else ProcessPoolExecutor(1, spawn) as executor:
        parallel = bk.compare(ordinary_model(), executor=executor, **TWO)
    pd.testing.assert_frame_equal(
        parallel.table, bk.compare(ordinary_model(), cores=1, **TWO).table
    )


def test_only_the_scenarios_that_the_errors_allow_are_fitted():
    table = bk.compare(ordinary_model(classical_share=0.0), methods="maximum_likelihood").table
    assert list(table["scenario"]) == ["shared-berkson", "unshared-berkson"]


@expects("doubtful fits")
def test_a_failed_fit_is_a_row_that_says_why():
    comparison = bk.compare(
        ordinary_model(correlation=1.0),
        methods=["mcem", "maximum_likelihood"],
        scenarios=["shared-mixed"],
        cores=1,
    )
    assert list(comparison.table["status"]) == ["failed", "ok"]
    assert "correlation of exactly 1" in comparison.table["message"][0]
    assert comparison.fits[0] is None
    assert comparison.complete


@expects("doubtful fits")
def test_an_interrupted_fit_ends_the_comparison(monkeypatch):
    interrupt_after(monkeypatch, 10, Units, "draw")
    comparison = bk.compare(ordinary_model(), cores=1, **TWO)
    assert not comparison.complete
    assert list(comparison.table["status"]) == ["ok", "ok", *["not run"] * 4]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"methods": ["bayes"]}, "Unknown method 'bayes'"),
        ({"methods": []}, "methods is empty"),
        ({"scenarios": ["mixed"]}, "Unknown scenario"),
        ({"priors": [bk.priors.Normal(0, 1)]}, "prior for 'theta'"),
        ({"methods": ["naive"], "priors": [bk.priors.Jeffreys()]}, "Only the method 'sample'"),
        ({"settings": {"mcem": {"chains": 2}}}, "no setting 'chains'"),
        ({"settings": {"draws": 100}}, "dict by method"),
        ({"methods": ["naive"], "settings": {"mcem": {}}}, "not among the methods"),
        ({"methods": ["simex"], "scenarios": ["shared-berkson"]}, "classical error"),
        ({"executor": 4}, "Executor"),
    ],
)
def test_a_mistake_is_refused_before_any_fit(arguments, message):
    with pytest.raises(bk.ModelError, match=message):
        bk.compare(ordinary_model(), **arguments)
