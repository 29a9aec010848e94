"""Realizations with their unshared error averaged out."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp
from scipy.stats import poisson

import berkson as bk
from berkson.cli import main
from berkson.engine.mixture import MixtureLikelihood, dose_sets
from berkson.engine.regression import outcome_space
from berkson.engine.targets import cohort_likelihood
from berkson.models.model import problem_of
from tests.designs import DESIGNS, family_model, outcomes
from tests.doubts import expects
from tests.posteriors import plausible_fit
from tests.realizations import realized_study

TABLE, NAMES = realized_study(160, 12)
DOSES = TABLE[NAMES].to_numpy()


def pooled(family="bernoulli", table=TABLE, pool=True, **options):
    return family_model(family, table, bk.DoseRealizations(NAMES, pool=pool), **options)


def shared_out(keys, weights=1.0):
    weighted = pd.DataFrame(DOSES * np.reshape(weights, (-1, 1)))
    totals = weighted.groupby(keys).transform("sum").to_numpy()
    return DOSES.mean(axis=1, keepdims=True) * totals / totals.mean(axis=1, keepdims=True)


def test_each_realization_keeps_the_totals_of_eight_pools():
    expected = shared_out(pd.qcut(DOSES.mean(axis=1), 8, labels=False))
    np.testing.assert_allclose(dose_sets(problem_of(pooled())).T, expected)


@pytest.mark.parametrize("options", [{"modifiers": "female"}, {"pool": "female"}])
def test_modifiers_and_named_groups_divide_the_pools(options):
    values = dose_sets(problem_of(pooled("poisson", **options)))
    for _, rows in TABLE.groupby("female"):
        np.testing.assert_allclose(values[:, rows.index] @ rows.years, rows.years @ rows[NAMES])


def test_the_order_of_the_rows_makes_no_difference():
    tied = TABLE.assign(**{name: np.tile(TABLE[name][:20], 8) for name in NAMES})
    shuffled = tied.sample(frac=1, random_state=0)
    first, second = (dose_sets(problem_of(pooled("poisson", each))) for each in (tied, shuffled))
    np.testing.assert_allclose(first[:, shuffled.index], second)


def test_values_of_either_sign_are_shifted():
    model = pooled("gaussian", TABLE.assign(**{name: TABLE[name] - 1 for name in NAMES}))
    pool = pd.qcut(DOSES.mean(axis=1), 8, labels=False)
    shift = pd.DataFrame(DOSES.T - DOSES.mean(axis=1)).T.groupby(pool).transform("mean")
    np.testing.assert_allclose(dose_sets(problem_of(model)).T, shift.add(DOSES.mean(1) - 1, axis=0))


def test_a_quadratic_gets_the_mean_of_the_squares():
    problem = problem_of(pooled("poisson", response="linear-quadratic", formula="count ~ 1"))
    values, mean = dose_sets(problem), DOSES.mean(axis=1)
    squares = values**2 * (DOSES.T**2 / values).mean(axis=0) / mean
    rate = 0.3 * TABLE.years.to_numpy() * (1 + 0.5 * values + 0.2 * squares)
    expected = logsumexp(poisson.logpmf(TABLE["count"], rate).sum(axis=1)) - np.log(12)
    space = outcome_space(problem)
    point = space.point({"theta": 0.5, "theta2": 0.2, "beta": np.log([0.3])})
    found = MixtureLikelihood(space, cohort_likelihood(problem), values)(point).value
    assert found == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("family", DESIGNS)
@pytest.mark.parametrize("response", ["linear-quadratic", "linear"])
def test_the_graph_has_the_pooled_likelihood(family, response):
    from pytensor import function
    from pytensor.compile import Mode

    model = pooled(family, response=response, modifiers="female")
    problem, graph = problem_of(model), model.to_pymc()
    space = outcome_space(problem)
    values = space.values(space.start + 0.1)
    inputs = [graph[name] for name in values]
    found = function(inputs, graph["outcome"], mode=Mode("py", None))(*values.values())
    target = MixtureLikelihood(space, cohort_likelihood(problem), dose_sets(problem))
    assert found == pytest.approx(target(space.point(values)).value, rel=1e-9)


@expects("few realizations", "unshared error in realizations")
def test_unshared_error_no_longer_hides_the_effect():
    rng, people = np.random.default_rng(0), 6000
    doses = rng.lognormal(-1, 1, (people, 1)) * rng.lognormal(0, 0.8, (people, 41))
    table = pd.DataFrame({"y": rng.poisson(0.2 * (1 + 2 * doses[:, 0]))})

    def fit(estimator, pool):
        exposure = bk.DoseRealizations(doses[:, 1:], pool=pool)
        return estimator(bk.Model("y ~ 1", table, exposure, family="poisson"))

    for estimator in (bk.maximum_likelihood, bk.model_average):
        right, wrong = fit(estimator, True), fit(estimator, None)
        estimate, sd = right.summary().loc["theta", ["estimate", "sd"]]
        assert abs(estimate - 2) < 3 * sd
        assert wrong.summary().loc["theta", "upper"] < 2
        assert any("pool=True" in text and "the mean doses give" in text for text in wrong.warnings)


@expects("few realizations", "bias in matched sets", "unshared error in realizations")
def test_matched_sets_are_pooled_unless_told_otherwise():
    rng, people = np.random.default_rng(0), 8000
    doses = rng.lognormal(-0.5, 1, (people, 1)) * rng.lognormal(-0.5, 1, (people, 21))
    # A large cohort's set: its case is chosen by expected risk, not by that of three controls.
    table = outcomes(np.log1p(doses[:, 1:].mean(axis=1)), np.zeros(people), rng)

    def fit(**options):
        exposure = bk.DoseRealizations(doses[:, 1:], **options)
        model = family_model("matched", table, exposure, formula="case ~ 1")
        return bk.maximum_likelihood(model, interval="wald")

    estimate, sd = fit().summary().loc["theta", ["estimate", "sd"]]
    assert abs(estimate - 1) < 3 * sd
    assert "pools" not in fit(pool=False).specification["data"]
    assert any("pool=True" in text and "matched sets" in text for text in fit(pool=False).warnings)


def test_true_doses_get_their_own_errors_back():
    model = pooled("gaussian")
    fit = plausible_fit(model, draws=200, slope=(0.0, 1e-9))
    fit.trace["realizations"] = pd.Series(1 / 12, NAMES, name="weight").to_xarray().to_dataset()
    found = fit.true_dose()
    # With no effect they are as the realizations have them. Each SD is from 400 draws.
    assert np.mean(found["mean"] / DOSES.mean(axis=1)) == pytest.approx(1, abs=4 * 0.25 / 20)
    assert np.mean(found["sd"] / DOSES.std(axis=1)) == pytest.approx(1, abs=4 / 800**0.5)


@pytest.mark.parametrize("pool", [True, "centre"])
@expects("few realizations", "several peaks", "a poor normal approximation")
def test_a_pooled_fit_is_saved_reported_and_run_from_the_command_line(pool, tmp_path, capsys):
    model = pooled("poisson", pool=pool)
    fit = bk.maximum_likelihood(model, interval="wald")
    fit.save(tmp_path / "fit.nc", person_level=True)
    loaded = bk.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(dose_sets(loaded._problem), dose_sets(problem_of(model)))
    assert "pools of similar mean dose" in repr(loaded)
    bk.write_report(loaded, tmp_path / "report.html")
    assert "own method of pooling" in (tmp_path / "report.html").read_text()

    TABLE.to_csv(tmp_path / "cohort.csv", index=False)
    options = "--family poisson --person-time years --realizations d0:d11 --method ml --json"
    arguments = [*options.split(), "--interval", "wald", "--pool", *[pool] * (pool is not True)]
    assert main(["fit", str(tmp_path / "cohort.csv"), "--formula", "count ~ z", *arguments]) == 0
    printed = json.loads(capsys.readouterr().out)["summary"]["theta"]
    assert printed["estimate"] == pytest.approx(fit.summary().loc["theta", "estimate"], rel=1e-4)


def test_bad_pools_are_named():
    with pytest.raises(bk.ModelError, match="pool must be True, False or a column's name, not 8"):
        bk.DoseRealizations(NAMES, pool=8)
    with pytest.raises(bk.DataError, match="town"):
        pooled(pool="town")
    gaps = TABLE.assign(centre=TABLE.centre.where(TABLE.index > 2))
    with pytest.raises(bk.DataError, match="centre"):
        pooled(table=gaps, pool="centre")
    assert "3 without centre" in repr(pooled(table=gaps, pool="centre", missing="drop"))
