"""Simulated cases against the same model drawn in the paper's order: L, then W and X."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit

import berkson as bk
from berkson.models.exposures.reconstructed.cohort import cohort_of
from berkson.models.model import problem_of
from berkson.studies.truth import truths
from tests.cohorts import synthetic_model, untidy_cohort
from tests.designs import family_model, study
from tests.doubts import expects
from tests.monte_carlo import FALSE_ALARM_RATE
from tests.studies.examples import small_design


def features(log_dose, cases):
    """For each stratum: cases, cases among high doses, and cases in the second group."""
    return [cases.sum(1), (cases * (log_dose > np.log(0.2))).sum(1), cases[:, 1::2].sum(1)]


@pytest.mark.parametrize(("share", "shared"), [(0, True), (0.4, True), (0.4, False)])
def test_a_stated_design_draws_from_the_papers_model(share, shared):
    strata, size, t, rho = 3000, 60, np.log(3), 0.5 * shared
    design = small_design(people=strata * size, strata=strata, gsd=3, classical_share=share)
    model = truths(design, 8, None)[0].draw(np.random.default_rng(1), shared=shared)
    ours = features(
        *(
            x.reshape(strata, size)
            for x in (np.log(problem_of(model).reported), cohort_of(problem_of(model)).outcome)
        )
    )

    rng = np.random.default_rng(2)
    latent = rng.normal(np.log(0.1), np.sqrt(np.log(2.7) ** 2 - share * t**2), (strata, size))
    covariance = (1 - share) * t**2 * (rho + (1 - rho) * np.eye(size))
    true = latent + rng.multivariate_normal(np.zeros(size), covariance, strata)
    risk = expit(logit(np.tile([0.05, 0.1], size // 2)) + np.log1p(8 * np.exp(true)))
    theirs = features(rng.normal(latent, share**0.5 * t), rng.binomial(1, risk))
    for a, b in zip(ours, theirs, strict=True):
        assert stats.ttest_ind(a, b).pvalue > 1e-4
        assert stats.levene(a, b, center="mean").pvalue > 1e-4


@pytest.mark.parametrize("theta", [0, 40])
def test_a_cohorts_own_design_keeps_its_doses_and_expects_its_cases(theta):
    model, rng = synthetic_model(untidy_cohort()), np.random.default_rng(0)
    [truth] = truths(model, theta, None)
    drawn = [truth.draw(rng) for _ in range(1500)]
    assert cohort_of(problem_of(drawn[0])).doses is cohort_of(problem_of(model)).doses
    assert problem_of(drawn[0]).data_hash != problem_of(model).data_hash
    outcome, covariates, _ = cohort_of(problem_of(model))
    totals = np.array([cohort_of(problem_of(each)).outcome for each in drawn]) @ covariates
    assert np.all(np.abs(totals.mean(0) - outcome @ covariates) < 4 * stats.sem(totals))


@expects("an unstated design")
def test_stated_coefficients_and_theta_are_recovered_on_a_cohorts_design():
    cohort = bk.synthetic_cohort(30_000, strata=150, seed=3).sample(frac=1, random_state=0)
    cohort["dose_gy"] *= 1000  # milligray
    stated = {"female": 0.5, "Intercept": -2.5}
    [truth] = truths(synthetic_model(cohort), 0.01, stated)
    summary = bk.maximum_likelihood(truth.draw(np.random.default_rng(0)), interval="wald").summary()
    for name, value in {"theta": 0.01, **stated}.items():
        assert abs(summary["estimate"][name] - value) < 4 * summary["sd"][name]
    assert summary["sd"]["theta"] < 0.001


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_counts_are_drawn_from_their_family_and_have_its_likelihood(family):
    table, rng = study(2000), np.random.default_rng(0)
    model = family_model(family, table, bk.ReconstructedDose("dose", gsd=2))
    [truth] = truths(model, 3, {"Intercept": -2, "z": 0.5})
    outcome = problem_of(truth.draw(rng)).outcome

    def distribution(ratio):
        if family == "poisson":
            return stats.poisson(table.years.to_numpy() * ratio)
        return stats.binom(table.trials.to_numpy(), ratio / (1 + ratio))

    doses = table.dose.to_numpy() * 2 ** rng.normal(size=(200, 2000))
    totals = (
        distribution(np.exp(0.5 * table.z.to_numpy() - 2) * (1 + 3 * doses))
        .rvs(random_state=rng)
        .sum(axis=1)
    )
    limit = stats.t.isf(FALSE_ALARM_RATE / 2, 199)
    assert abs(outcome.values.sum() - totals.mean()) < limit * totals.std()
    expected = distribution(1.0).logpmf(outcome.values)
    np.testing.assert_allclose(outcome.log_likelihood(np.zeros(2000)), expected)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_a_table_of_counts_expects_its_own_cases(family):
    model = family_model(family, study(200), bk.ReconstructedDose("dose", gsd=2))
    problem, rng = problem_of(model), np.random.default_rng(0)
    [truth] = truths(model, 3, None)
    drawn = np.array([problem_of(truth.draw(rng)).outcome.values for _ in range(400)])
    gaps = (drawn - problem.outcome.values) @ problem.design.covariates
    assert stats.ttest_1samp(gaps, 0).pvalue.min() > FALSE_ALARM_RATE


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"people": 4}, "people must be"),
        ({"baseline_risk": 5}, "strictly between 0 and 1"),
        ({"gsd": 0.8}, "gsd must be"),
        ({"correlation": (0.2, 0.4)}, "correlation must be a number"),
        ({"classical_share": 1, "gsd": 3}, "Classical error alone"),
    ],
)
def test_an_impossible_design_is_refused(change, message):
    with pytest.raises(bk.ModelError, match=message):
        small_design(**change)
