import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import berkson as bk
from berkson.studies.runner import replicate_streams
from berkson.studies.truth import truths
from tests.cohorts import synthetic_model
from tests.doubts import expects
from tests.studies.examples import small_design


@expects("an open interval", "separation")
def test_each_row_is_the_test_that_maximum_likelihood_reports():
    model = synthetic_model()
    study = bk.power(model, theta=5, replicates=2, seed=3, cores=1)
    rows = study.replicates.set_index(["errors", "replicate"])
    [truth] = truths(model, 5, None)
    for errors, shared, scenario in [
        ("unshared", False, "unshared-mixed"),
        ("shared", True, "shared-mixed"),
        ("shared but ignored", True, "unshared-mixed"),
    ]:
        drawn = truth.draw(replicate_streams(3, 1)[0], shared=shared)
        test = bk.maximum_likelihood(drawn.scenario(scenario)).trace["test_of_no_effect"]
        assert rows.loc[(errors, 1), "p_value"] == pytest.approx(float(test["p_value"]), rel=1e-5)
    assert "shared but ignored" in study._repr_html_()
    ax = study.plot()
    assert len(ax.containers) == 3
    plt.close(ax.figure)


@expects("doubtful fits")
def test_a_study_with_no_cases_detects_nothing():
    design = small_design(people=20, baseline_risk=1e-9)
    table = bk.power(design, theta=1, replicates=3, seed=1, cores=1).table
    assert table[["power", "fits", "failed"]].to_numpy().tolist() == [[0, 0, 3]] * 3


@pytest.mark.slow
def test_size_and_power_match_large_sample_theory():
    people, theta, replicates = 2000, 1.0, 300
    design = small_design(people=people, gsd=1, correlation=0, baseline_risk=0.3, dose_spread=2)
    table = bk.power(design, theta=[0, theta], replicates=replicates, seed=1, cores=1).table
    dose = 0.1 * 2 ** stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    risk = expit(np.log(0.3 / 0.7) + np.log1p(theta * dose))
    entropy = stats.bernoulli.entropy
    noncentrality = 2 * people * (entropy(risk.mean()) - entropy(risk).mean())
    expected = np.array([0.05, stats.norm.sf(stats.norm.isf(0.05) - noncentrality**0.5)])
    error = np.sqrt(expected * (1 - expected) / replicates)
    assert np.all(abs(table["power"] - expected) < 4 * error)


@pytest.mark.slow
def test_large_errors_shared_by_few_strata_cost_power():
    design = small_design(strata=2, gsd=5, correlation=0.95, baseline_risk=0.05)
    table = bk.power(design, theta=3, replicates=80, seed=1, cores=1).table.set_index("errors")
    shared = table.loc["shared"]
    assert shared["loss"] == pytest.approx(table["power"]["unshared"] - shared["power"])
    assert shared["loss"] > 2 * shared["loss_mcse"]
