"""Each family's outcomes, drawn at exact exposures, against statsmodels and enumeration."""

from collections import Counter
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import berkson as bk
from berkson.models.model import problem_of
from berkson.studies.truth import truths
from tests.designs import family_model, study
from tests.monte_carlo import FALSE_ALARM_RATE
from tests.studies.drawing.examples import assert_mean, assert_recovered, drawn

LARGE, EXACT = study(8000), bk.ExactExposure("dose")
DOSE, Z, FEMALE = (LARGE[name].to_numpy() for name in ("dose", "z", "female"))


def test_a_gaussian_outcome_has_its_stated_curve_and_residual_sd():
    model = family_model("gaussian", LARGE, response="linear-quadratic")
    stated = {"Intercept": 3, "z": -1, "theta2": 0.3, "residual_sd": 2}
    [problem] = drawn(model, -0.8, stated)
    residuals = problem.outcome.values - (3 - Z - 0.8 * DOSE + 0.3 * DOSE**2)
    assert stats.kstest(residuals, stats.norm(0, 2).cdf).pvalue > FALSE_ALARM_RATE


def test_by_default_the_rest_is_fitted_at_the_stated_slope_and_nothing_modifies_it():
    model = family_model("gaussian", LARGE, modifiers="female")
    [truth] = truths(model, 2, None)
    rest = sm.OLS(LARGE.level - 2 * DOSE, sm.add_constant(Z)).fit()
    np.testing.assert_allclose(truth.risk.eta(DOSE), rest.fittedvalues + 2 * DOSE, atol=1e-4)
    naive = sm.OLS(LARGE.level, sm.add_constant(np.column_stack([Z, DOSE, DOSE * FEMALE]))).fit()
    assert truth.risk.values["residual_sd"] == pytest.approx(np.std(naive.resid), rel=1e-4)


def test_a_modifier_multiplies_an_excess_that_may_be_negative():
    model = family_model("poisson", LARGE, modifiers="female")
    [problem] = drawn(model, -0.1, {"Intercept": 1, "z": 0.2, "modifier[female]": -1})
    mean = LARGE.years * np.exp(1 + 0.2 * Z) * (1 - 0.1 * DOSE * np.exp(-FEMALE))
    terms = sm.add_constant(np.column_stack([Z, DOSE, DOSE * FEMALE]))
    assert_recovered(sm.Poisson(problem.outcome.values, terms, exposure=mean).fit(disp=0), 0)


def test_each_category_has_the_effect_unless_it_has_its_own():
    model = family_model("multinomial", LARGE, response="linear", reference="b")
    stated = {"Intercept[a]": 0.5, "z[a]": 0, "Intercept[c]": -0.5, "z[c]": 0.4, "slope[c]": -0.6}
    [problem] = drawn(model, 0.7, stated)
    assert problem.outcome.categories == ("a", "c")
    fit = sm.MNLogit(problem.outcome.values, sm.add_constant(np.column_stack([Z, DOSE])))
    assert_recovered(fit.fit(disp=0), [0.5, 0, 0.7, -0.5, 0.4, -0.6])


@pytest.mark.parametrize(("size", "cases"), [(3, 1), (4, 2), (5, 3)])
def test_a_sets_cases_follow_the_conditional_distribution(size, cases):
    dose, count = np.linspace(0, 2, size), 3000
    member = np.tile(np.arange(size), count)
    table = pd.DataFrame({"set": np.arange(member.size) // size, "member": member})
    table = table.assign(case=member < cases, dose=dose[member])
    # A wider set pads the others, and one of cases alone stays as it is.
    others = {
        "set": [-1] * (size + 1) + [-2],
        "case": [True] + [False] * size + [True],
        "dose": 1.0,
    }
    table = pd.concat([table, pd.DataFrame(others)], ignore_index=True).sample(
        frac=1, random_state=0
    )
    model = family_model("matched", table, formula="case ~ 1")
    table["drawn"] = drawn(model, 2)[0].outcome.values
    totals = table.groupby("set")[["case", "drawn"]].sum()
    assert (totals["case"] == totals["drawn"]).all()
    chosen = table.query("set >= 0 and drawn == 1").sort_values(["set", "member"])["member"]
    seen = Counter(map(tuple, chosen.to_numpy().reshape(count, cases)))
    subsets = list(combinations(range(size), cases))
    odds = np.array([np.prod(1 + 2 * dose[list(subset)]) for subset in subsets])
    test = stats.chisquare([seen[subset] for subset in subsets], count * odds / odds.sum())
    assert test.pvalue > FALSE_ALARM_RATE


def test_follow_up_has_the_stated_hazard_ratios():
    table = LARGE[:3000]
    [problem] = drawn(family_model("cox", table, response="linear"), -0.4, {"z": 0.8})
    times, status = problem.outcome.columns["time"], problem.outcome.values
    np.testing.assert_array_equal(problem.outcome.columns["entry"], table.entry)
    fit = sm.PHReg(times, table[["dose", "z"]], status, table.entry, table.centre).fit()
    assert_recovered(fit, [-0.4, 0.8])


@pytest.mark.parametrize("late", [True, False])
def test_follow_up_is_like_that_of_a_fresh_study_in_every_stratum(late):
    def cohort(seed):
        rng, centre = np.random.default_rng(seed), np.arange(12_000) % 2
        dose, entry = rng.gamma(2, 0.5, centre.size), late * rng.uniform(0, 2, centre.size)
        hazard = (0.05 + 0.25 * centre) * (1 + dose)  # times twice the age
        onset = np.sqrt(entry**2 + rng.exponential(1 / hazard))
        leaves = entry + rng.uniform(0, 3 - centre)
        columns = {"dose": dose, "centre": centre, "entry": entry, "event": onset < leaves}
        return pd.DataFrame({**columns, "exit": np.minimum(onset, leaves)})

    table, fresh = cohort(1), cohort(2)
    model = family_model("cox", table, formula="event ~ 1", entry="entry" if late else None)
    outcome = drawn(model, 1)[0].outcome
    table = table.assign(exit=outcome.columns["time"], event=outcome.values == 1)
    # The drawn study has its template's sampling error as well as its own: 3 parts, not 2.
    limit = stats.kstwobign.isf(FALSE_ALARM_RATE / 4) * 1.5**0.5
    for key, ours in table.groupby(["centre", "event"]):
        theirs = fresh.groupby(["centre", "event"]).get_group(key)
        gap = stats.ks_2samp(ours.exit - ours.entry, theirs.exit - theirs.entry).statistic
        assert gap < limit * np.sqrt(1 / len(ours) + 1 / len(theirs))
        assert abs(len(ours) - len(theirs)) < 4 * np.sqrt(3 * 6000 / 4)


def test_a_rare_disease_keeps_its_number_of_cases_in_each_stratum_at_any_theta():
    table = study(3000).assign(event=lambda t: t.event * (t.index % 30 == 0))
    model = family_model("cox", table, bk.ReconstructedDose("dose", gsd=2))
    observed = np.bincount(table.centre, table.event)
    cases = [np.bincount(table.centre, each.outcome.values) for each in drawn(model, 5, count=60)]
    assert_mean(cases, observed)


@pytest.mark.parametrize(
    ("options", "theta", "coefficients", "message"),
    [
        ({}, -1, None, r"theta must be at least -0\.1"),
        ({"exposure": bk.ReconstructedDose("dose", gsd=2)}, -0.01, None, "at least 0, not"),
        ({"modifiers": "female"}, -0.1, {"modifier[female]": 1}, "theta must be at least"),
        ({}, 1, {"theta2": 1}, r"each of: \['Intercept', 'z'\], or for none of them.$"),
        ({"modifiers": "female"}, 1, {"female": 1}, r"any of: \['modifier\[female\]'\]"),
        ({"response": "linear-quadratic"}, 1, {"theta2": "1"}, "'theta2' must be a finite"),
    ],
)
def test_an_impossible_truth_is_refused(options, theta, coefficients, message):
    with pytest.raises(bk.ModelError, match=message):
        truths(family_model("poisson", LARGE, **options), theta, coefficients)


def test_those_at_risk_in_the_new_follow_up_set_the_floor():
    table = pd.DataFrame({"exit": np.arange(1.0, 41), "event": np.arange(40) > 9})
    model = bk.Model(
        "event ~ 1", table.assign(dose=50 - table.exit), EXACT, family="cox", time="exit"
    )
    first_cases = set()
    for problem in drawn(model, 0.1, count=5):
        times = problem.outcome.columns["time"]
        first_cases.add(first := times[problem.outcome.values == 1].min())
        highest = problem.reported[times >= first].max()
        assert problem.predictor.floor({}) == pytest.approx(-1 / highest)
    assert min(first_cases) < 10


def test_the_template_is_left_as_it_was():
    model = family_model("cox", study(200), bk.ClassicalError("dose", sd=0.2))
    before = problem_of(model).data.copy(), problem_of(model).outcome.values.copy()
    drawn(model, 1)
    pd.testing.assert_frame_equal(problem_of(model).data, before[0])
    np.testing.assert_array_equal(problem_of(model).outcome.values, before[1])
