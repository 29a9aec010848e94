"""Case-control studies, against those sampled from a large population with a rare disease."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import berkson as bk
from berkson.models.model import problem_of
from berkson.studies.truth import truths
from tests.designs import family_model
from tests.exposures import EXPOSURES, TABLE
from tests.monte_carlo import FALSE_ALARM_RATE
from tests.studies.drawing.examples import assert_mean, assert_recovered, drawn

CASES, THETA, GSD = 4000, 2, 2.7
UNMATCHED, MATCHED = {"design": "case-control"}, {"family": "matched", "sets": "set"}


def with_errors(mean, rng):
    return mean * rng.lognormal(-(np.log(GSD) ** 2) / 2, np.log(GSD), mean.shape)


def sampled(rng):
    """Return pairs of a case and a control, with their mean doses."""
    mean = rng.choice([0.05, 1.5], 1_000_000)
    risk = 1 + THETA * with_errors(mean, rng)
    cases, controls = rng.choice(mean, CASES, p=risk / risk.sum()), rng.choice(mean, CASES)
    pairs = np.tile(np.arange(CASES), 2)
    return pd.DataFrame(
        {"case": np.repeat([1, 0], CASES), "dose": [*cases, *controls], "set": pairs}
    )


@pytest.mark.parametrize("realizations", [False, True])
@pytest.mark.parametrize("design", [UNMATCHED, MATCHED], ids=["unmatched", "matched"])
def test_cases_have_the_doses_of_those_from_a_population(design, realizations):
    """Cases drawn given unselected true doses would have too few of the high ones."""
    rng = np.random.default_rng(1)
    table = sampled(rng)
    dose = bk.ReconstructedDose("dose", gsd=GSD, dose_is="arithmetic_mean")
    if realizations:
        dose = bk.DoseRealizations(with_errors(np.tile(table[["dose"]], 30), rng))
    counts = []
    for problem in drawn(bk.Model("case ~ 1", table, dose, **design), THETA, count=12):
        case, high = problem.outcome.values == 1, problem.data["dose"].to_numpy() > 1
        assert (case.sum(), case.size) == (CASES, 2 * CASES)
        if design is MATCHED:  # only the pairs that differ say anything
            assert (np.bincount(problem.outcome.sets, case) == 1).all()
            differs = (np.bincount(problem.outcome.sets, high) == 1)[problem.outcome.sets]
            counts.append(np.sum(differs & case & high) / np.sum(differs & case & ~high))
        else:
            counts.append(
                stats.contingency.odds_ratio(pd.crosstab(case, high), kind="sample").statistic
            )
    ratio = (1 + THETA * 1.5) / (1 + THETA * 0.05)
    assert stats.sem(np.log(counts)) < 0.03
    assert_mean(np.log(counts), np.log(ratio))


@pytest.mark.parametrize("design", [UNMATCHED, MATCHED], ids=["unmatched", "matched"])
def test_cases_are_measured_after_their_selection(design):
    """Selection by exp(slope X) moves a normal X up by slope times its variance."""
    rng = np.random.default_rng(1)
    table = sampled(rng).assign(w=rng.normal(3, np.sqrt(1 + 0.25), 2 * CASES))
    model = bk.Model("case ~ 1", table, bk.ClassicalError("w", sd=0.5), **design)
    [truth], [problem] = truths(model, 0.9, None), drawn(model, 0.9)
    mean, variance = truth.errors["alpha"][0], truth.errors["exposure_sd"] ** 2
    for case in (0, 1):
        expected = stats.norm(mean + case * 0.9 * variance, np.sqrt(variance + 0.25))
        measured = problem.reported[problem.outcome.values == case]
        assert stats.kstest(measured, expected.cdf).pvalue > FALSE_ALARM_RATE


def test_covariates_keep_their_odds_ratios_whatever_the_intercept():
    rng = np.random.default_rng(1)
    table = sampled(rng).assign(z=rng.normal(size=2 * CASES))
    model = bk.Model("case ~ z", table, bk.ExactExposure("dose"), response="linear", **UNMATCHED)
    [problem] = drawn(model, -0.5, {"Intercept": -12, "z": 0.7})
    fit = sm.Logit(problem.outcome.values, sm.add_constant(table[["dose", "z"]])).fit(disp=0)
    assert problem.outcome.values.sum() == CASES
    assert_recovered(fit, [fit.params["const"], -0.5, 0.7])


@pytest.mark.parametrize("family", ["multinomial", "binomial"])
@pytest.mark.parametrize("exposure", ["berkson", "classical", "realizations"])
def test_the_numbers_of_cases_stay_in_categories_and_in_cells(family, exposure):
    model = family_model(family, TABLE, EXPOSURES[exposure], **UNMATCHED)
    observed = problem_of(model).outcome
    for problem in drawn(model, 0.5, count=2):
        assert problem.outcome.counts() == observed.counts()
        assert not np.array_equal(problem.outcome.values, observed.values)


def test_what_cannot_be_selected_is_refused():
    doses = bk.DoseRealizations(["V1", "V2", "V3"])
    with pytest.raises(bk.ModelError, match="at most one case"):
        truths(family_model("matched", TABLE, doses, sets="centre"), 1, None)
    dose = bk.ReconstructedDose("dose", gsd=2)
    with pytest.raises(bk.ModelError, match="as if the disease were rare"):
        truths(family_model("matched", TABLE, dose, response="linear"), 1, None)
