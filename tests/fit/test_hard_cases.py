import pytest

import berkson as bk
from tests import hard_cases
from tests.cohorts import synthetic_model, untidy_cohort
from tests.doubts import expects
from tests.monte_carlo import assert_same_posterior


@pytest.mark.parametrize("case", [*hard_cases.HARD_CASES, hard_cases.empty_categories])
@expects("an unstated design", "no evidence of an effect", "the prior's cut-off")
def test_defaults_converge(case):
    summary = bk.sample(case(), seed=1).summary()
    assert summary.loc["theta", "ess"] >= 4000
    assert summary["r_hat"].max() < 1.01


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, marks=pytest.mark.calibration if k else pytest.mark.slow)
        for k, case in enumerate(hard_cases.HARD_CASES)
    ],
)
@expects("an unstated design", "short chains")
def test_agreement_with_nuts(case):
    model = case()
    tuned, nuts = (bk.sample(model, seed=1, sampler=s, cores=1) for s in ("auto", "nuts"))
    print(tuned, nuts, sep="\n")
    assert_same_posterior(tuned.trace, nuts.trace, list(nuts.trace["posterior"].data_vars))


@pytest.mark.parametrize("other", ["paper", pytest.param("nuts", marks=pytest.mark.slow)])
@expects("divergences", "short chains")
def test_samplers_agree_on_an_untidy_cohort(other):
    model = synthetic_model(untidy_cohort(), priors={"theta": bk.priors.LogNormal(20, 20)})
    tuned, second = (bk.sample(model, seed=1, sampler=s).trace for s in ("auto", other))
    assert list(tuned["posterior"].data_vars) == list(second["posterior"].data_vars)
    assert_same_posterior(tuned, second, list(tuned["posterior"].data_vars))


@pytest.mark.slow
@pytest.mark.parametrize(
    "singular", [{"correlation": 1, "classical_share": 0}, {"classical_share": 1}]
)
def test_singular_errors_agree_with_nuts(singular):
    model = synthetic_model(priors={"theta": bk.priors.LogNormal(10, 10)}, **singular)
    tuned, nuts = (bk.sample(model, seed=1, sampler=s).trace for s in ("auto", "nuts"))
    assert_same_posterior(tuned, nuts, ["theta", "beta"])
