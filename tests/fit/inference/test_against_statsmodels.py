"""With an exact exposure and a linear response, every family is ordinary regression."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.discrete.conditional_models import ConditionalLogit

import berkson as bk
from tests.designs import family_model, study

TABLE = study()
X = sm.add_constant(TABLE[["dose", "z"]])[["dose", "const", "z"]]


def fitted(family, table=TABLE, **options):
    fit = bk.naive(family_model(family, table, response="linear", **options), interval="wald")
    assert not fit.warnings
    return fit.summary()


def assert_matches(summary, reference):
    # Both searches stop within about 1e-4 standard errors of the maximum.
    estimates, errors = np.ravel(reference.params), np.ravel(reference.bse)
    assert_allclose((summary["estimate"] - estimates) / errors, 0, atol=1e-3)
    assert_allclose(summary["sd"], errors, rtol=1e-3)


def test_bernoulli():
    assert_matches(fitted("bernoulli"), sm.GLM(TABLE["ill"], X, sm.families.Binomial()).fit())


def test_binomial():
    outcome = np.column_stack([TABLE["successes"], TABLE["trials"] - TABLE["successes"]])
    assert_matches(fitted("binomial"), sm.GLM(outcome, X, sm.families.Binomial()).fit())


def test_poisson():
    glm = sm.GLM(TABLE["count"], X, sm.families.Poisson(), exposure=TABLE["years"])
    assert_matches(fitted("poisson"), glm.fit())


def test_gaussian():
    summary, variance = fitted("gaussian"), sm.OLS(TABLE["level"], X).fit().ssr / len(TABLE)
    assert_matches(summary.iloc[:3], sm.GLM(TABLE["level"], X).fit(scale=variance))
    assert summary.loc["residual_sd", "estimate"] == pytest.approx(variance**0.5, rel=1e-4)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox_with_late_entry_ties_and_strata(ties):
    # Entries fall between the event times, as statsmodels counts a person at risk on entry.
    table = TABLE.assign(entry=np.floor(TABLE["entry"] * 8) + 0.5, exit=np.ceil(TABLE["exit"] * 8))
    reference = sm.PHReg(
        table["exit"],
        table[["dose", "z"]],
        table["event"],
        entry=table["entry"].to_numpy(),
        strata=table["centre"].to_numpy(),
        ties=ties,
    )
    assert_matches(fitted("cox", table, ties=ties), reference.fit())


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("outcome", ["case", "ill"])
def test_matched_sets_of_any_size_with_any_number_of_cases(outcome):
    table = TABLE if outcome == "case" else TABLE.assign(set=(np.arange(400) ** 0.7).astype(int))
    reference = ConditionalLogit(table[outcome], table[["dose", "z"]], groups=table["set"])
    assert_matches(
        fitted("matched", table, formula=f"{outcome} ~ z"), reference.fit(method="newton")
    )


def test_multinomial():
    reference = sm.MNLogit(TABLE["kind"], X).fit(disp=0)
    rows = [f"{name}[{kind}]" for name in ("slope", "Intercept", "z") for kind in "bc"]
    assert_matches(fitted("multinomial").loc[rows], reference)


def test_another_reference_category_gives_the_differences():
    usual, other = (fitted("multinomial", reference=name)["estimate"] for name in "ab")
    assert other["slope[c]"] == pytest.approx(usual["slope[c]"] - usual["slope[b]"], abs=1e-4)


def test_modifiers_of_a_slope_are_interactions():
    columns = X.assign(product=TABLE["dose"] * TABLE["female"])[["dose", "product", "const", "z"]]
    reference = sm.GLM(TABLE["ill"], columns, sm.families.Binomial()).fit()
    assert_matches(fitted("bernoulli", modifiers="female"), reference)


@pytest.mark.filterwarnings("ignore:The Identity link")
def test_the_excess_relative_rate_is_an_identity_link():
    columns = np.column_stack([TABLE["years"], TABLE["years"] * TABLE["dose"]])
    family = sm.families.Poisson(sm.families.links.Identity(), check_link=False)
    baseline, excess = sm.GLM(TABLE["count"], columns, family).fit(tol=1e-13).params
    summary = bk.naive(family_model("poisson", TABLE, formula="count ~ 1")).summary()
    assert summary.loc["theta", "estimate"] == pytest.approx(excess / baseline, rel=1e-4)
