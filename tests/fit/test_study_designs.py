"""Bayesian fits of the other families, under shared and classical error."""

import numpy as np
import pytest
from scipy import stats

import berkson as bk
from berkson.fit.mcmc.samplers import SAMPLERS
from berkson.fit.mcmc.settings import choose_sampler
from berkson.models.model import problem_of
from tests.designs import DESIGNS, Z_COEFFICIENT, family_model, study_with_errors
from tests.doubts import expects
from tests.monte_carlo import FALSE_ALARM_RATE, assert_same_posterior

THETA = 1.5
# The posterior SD of log theta may not pass this, so that an estimate 50% too large always fails.
WIDEST = 0.1
PEOPLE = dict.fromkeys(DESIGNS, 3000) | {
    "bernoulli": 6000,
    "multinomial": 12_000,
    "matched": 500_000,
}


def matched_sample(population, theta, sets):
    """Draw a rare disease's cases by their true risks, and two controls for each."""
    rng = np.random.default_rng(2)
    risk = ((1 + theta * population["true"]) * np.exp(Z_COEFFICIENT * population["z"])).to_numpy()
    cases = rng.choice(risk.size, sets, replace=False, p=risk / risk.sum())
    controls = rng.choice(np.delete(np.arange(risk.size), cases), 2 * sets, replace=False)
    rows = np.arange(3 * sets)
    return population.iloc[np.r_[cases, controls]].assign(set=rows % sets, case=rows < sets)


def person_years(people=400):
    table, dose = study_with_errors(people, 1, lambda dose: np.log1p(THETA * dose), strata=5)
    return table, family_model("poisson", table, dose)


@pytest.mark.parametrize(
    "family",
    [
        pytest.param(name, marks=pytest.mark.slow if name == "cox" else pytest.mark.calibration)
        for name in DESIGNS
    ],
)
@expects("short chains")
def test_known_parameters_are_recovered(family):
    """The unexposed fix the baseline, and many strata average the shared errors out."""
    gaussian, matched = family == "gaussian", family == "matched"
    theta = THETA if gaussian else 6.0
    table, dose = study_with_errors(
        PEOPLE[family],
        0,
        lambda d: theta * d if gaussian else np.log1p(theta * d),
        strata=100,
        unexposed=0.5,
    )
    if matched:
        table = matched_sample(table, theta, sets=3300)
    model = family_model(family, table, dose)
    fit = bk.sample(model, draws=400, tune=300, chains=2, seed=1)
    assert ("expected relative risks" in str(fit.notes)) == matched
    posterior = fit.trace["posterior"]
    effect = np.log(posterior["slope" if gaussian else "theta"])
    z = posterior["beta"].sel(coefficient="z")
    limit = stats.norm.isf(FALSE_ALARM_RATE / 2)
    for draws, truth, widest in ((effect, np.log(theta), WIDEST), (z, Z_COEFFICIENT, 0.1)):
        mean, sd = draws.mean(["chain", "draw"]), draws.std(["chain", "draw"])
        print(family, draws.name, f"truth {truth:.3f}, posterior", mean.values, sd.values)
        assert (abs(mean - truth) < limit * sd).all()
        assert (sd < widest).all(), "so vague a posterior would hold any truth"


@pytest.mark.calibration
def test_the_tuned_sampler_agrees_with_nuts_on_poisson_counts():
    _, model = person_years()
    tuned, nuts = bk.sample(model, seed=1), bk.sample(model, sampler="nuts", seed=1)
    assert "tuned" in repr(tuned)
    names = ["theta", "beta", "mu", "sigma2", "shared_error"]
    assert_same_posterior(tuned.trace, nuts.trace, names)
    first, second = (fit.trace["true_exposure"]["true_exposure"] for fit in (tuned, nuts))
    for doses in (first, second):  # thinned, so nearly independent
        assert doses.sizes["draw"] > 100
    logs = [np.log(doses.to_numpy()).reshape(-1, 400) for doses in (first, second)]
    assert stats.ttest_ind(*logs).pvalue.min() > FALSE_ALARM_RATE / 400


@pytest.mark.slow
@expects("short chains")
def test_stored_doses_go_with_their_draws_and_do_not_change_them():
    table, model = person_years()
    fit = bk.sample(model, draws=700, seed=1, cores=1)
    shorter = bk.sample(model, draws=300, seed=1, cores=2)
    assert fit.trace["posterior"]["theta"][:, :300].equals(shorter.trace["posterior"]["theta"])
    doses = fit.trace["true_exposure"]["true_exposure"]
    shared = fit.trace["posterior"]["shared_error"].sel(stratum="0", draw=doses["draw"])
    level = np.log(doses[..., (table["stratum"] == 0).to_numpy()]).mean("person")
    # The shared error is most of the variance of a stratum's mean log dose.
    assert np.corrcoef(shared.values.ravel(), level.values.ravel())[0, 1] > 0.8


def test_cells_with_very_many_cases_go_to_nuts():
    table, model = person_years()
    assert choose_sampler(SAMPLERS, problem_of(model), "auto").title == "the tuned sampler"
    crowded = family_model("poisson", table.assign(count=table["count"] * 500), model.exposure)
    assert choose_sampler(SAMPLERS, problem_of(crowded), "auto").title == "NUTS"
    with pytest.raises(bk.ModelError, match="Use sampler='auto'"):
        bk.sample(model, sampler="paper")
