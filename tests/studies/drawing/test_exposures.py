"""True exposures, read off a Gaussian outcome without noise, against their stated distribution."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import berkson as bk
from berkson.models.model import problem_of
from tests.designs import family_model
from tests.exposures import EXPOSURES, TABLE
from tests.monte_carlo import FALSE_ALARM_RATE
from tests.studies.drawing.examples import assert_mean, drawn

REVEALING = {"Intercept": 0, "residual_sd": 1e-12}


def revealed(table, exposure, count=1, **options):
    """Return data sets whose outcome is the true exposure."""
    model = family_model("gaussian", table, exposure, formula="level ~ 1", **options)
    return drawn(model, 1, REVEALING, count)


def assert_covariance(errors, expected):
    assert_mean(errors, 0)
    pairs = np.triu_indices(len(expected))
    assert_mean((errors[:, :, None] * errors[:, None])[:, *pairs], expected[pairs])


FOUR = pd.DataFrame({"level": [1, 2, 4, 3], "dose": [1.0, 2, 3, 4], "town": [*"abab"]})
SAME_TOWN = FOUR.town.to_numpy(str)[:, None] == FOUR.town.to_numpy(str)


def test_berkson_errors_have_their_covariance():
    exposure = bk.BerksonError("dose", sd=0.5, group="town", correlation=0.6, multiplicative=True)
    true = np.array([each.outcome.values for each in revealed(FOUR, exposure, 1000)])
    assert_covariance(np.log(true / [1, 2, 3, 4]), 0.25 * (0.6 * SAME_TOWN + 0.4 * np.eye(4)))


def test_a_common_factor_multiplies_every_stratum_alike():
    dose = bk.ReconstructedDose("dose", gsd=1.5, stratum="town", correlation=0.6, common_gsd=1.4)
    true = np.array([each.outcome.values for each in revealed(FOUR, dose, 1000)])
    within = np.log(1.5) ** 2 * (0.6 * SAME_TOWN + 0.4 * np.eye(4))
    assert_covariance(np.log(true / [1, 2, 3, 4]), within + np.log(1.4) ** 2)


@pytest.mark.parametrize("multiplicative", [False, True])
def test_classical_measurements_are_new_and_keep_their_gaps(multiplicative):
    rng, row = np.random.default_rng(1), np.arange(6000)
    natural, working = (np.exp, np.log) if multiplicative else (np.array, np.array)
    age = rng.normal(size=row.size)
    true = rng.normal(1 + 0.5 * age, 0.8)
    table = pd.DataFrame({"level": rng.normal(size=row.size), "age": age}).assign(
        W1=natural(rng.normal(true, 0.4)),
        w2=np.where(row % 2, natural(rng.normal(true, 0.4)), np.nan),
        gold=np.where(row % 3, np.nan, natural(true)),
    )
    stated = {"true": "gold", "exposure": "~ age", "multiplicative": multiplicative}
    [problem] = revealed(table, bk.ClassicalError(["w1", "w2"], **stated))
    new, again = problem.measured.columns(), working(problem.outcome.values)
    assert new["w2"].isna().equals(table.w2.isna().rename(None))
    np.testing.assert_allclose(working(new["gold"]), np.where(row % 3, np.nan, again), atol=1e-9)
    parts = [(again - 1 - 0.5 * age) / 0.8, (true - 1 - 0.5 * age) / 0.8]
    parts += [(working(new[name]) - again) / 0.4 for name in ("w1", "w2")]
    assert_covariance(np.transpose(parts)[1::6], np.eye(4))


def test_each_rows_stated_error_sd_is_used():
    table = TABLE.assign(sd=np.tile([0, 0.1, 0.4], 80))
    problems = revealed(table, bk.ClassicalError("dose", sd="sd"), 10)
    errors = np.array([each.reported - each.outcome.values for each in problems]).reshape(-1, 3)
    assert np.abs(errors[:, 0]).max() < 1e-9
    assert_covariance(errors[:, 1:], np.diag([0.01, 0.16]))


@pytest.mark.parametrize("as_matrix", [False, True])
def test_the_true_realization_is_any_one_and_is_kept_from_the_analysis(as_matrix):
    table = TABLE.assign(level=TABLE.level.mask(TABLE.index == 5))
    doses = table[["V1", "V2", "V3", "V4"]]
    exposure = bk.DoseRealizations(doses if as_matrix else list(doses), pool=as_matrix)
    doses, chosen = doses.drop(5).to_numpy().T, []
    for problem in revealed(table, exposure, 80, missing="drop"):
        [true] = np.flatnonzero(np.isclose(doses, problem.outcome.values).all(axis=1))
        np.testing.assert_array_equal(problem.measured.given, np.delete(doses, true, axis=0))
        chosen.append(true)
    assert stats.chisquare(np.bincount(chosen, minlength=4)).pvalue > FALSE_ALARM_RATE


@pytest.mark.parametrize("exposure", ["berkson", "realizations", "classical"])
def test_the_default_coefficients_expect_the_tables_own_cases(exposure):
    model = family_model("poisson", TABLE, EXPOSURES[exposure], response="linear")
    problem = problem_of(model)
    counts = np.array([each.outcome.values for each in drawn(model, 1, count=150)])
    assert_mean((counts - problem.outcome.values) @ problem.design.covariates, 0)


@pytest.mark.parametrize(
    ("exposure", "message"),
    [
        (bk.DoseRealizations(["V1", "V2"]), "at least 3"),
        ([EXPOSURES["exact"], EXPOSURES["classical"]], "one error-prone variable"),
        (bk.ClassicalError("w1", sd=0.3, exposure=bk.GridDistribution()), "normal exposure model"),
        (bk.BerksonError("dose", sd=bk.priors.HalfCauchy(1)), "the SD as a number"),
    ],
)
@pytest.mark.parametrize("study", [bk.simulation_study, bk.power])
def test_errors_that_cannot_be_drawn_are_refused(study, exposure, message):
    with pytest.raises(bk.ModelError, match=message):
        study(family_model("poisson", TABLE, exposure), theta=1)
