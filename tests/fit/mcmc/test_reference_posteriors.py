"""Posteriors of the synthetic Nevada-like cohort, as computed by an independent sampler."""

import pandas as pd
import pytest

import berkson as bk
from tests.cohorts import SCENARIOS, nevada_like_model
from tests.doubts import expects
from tests.monte_carlo import assert_same_posterior, mean_and_error, quantile_and_error

QUANTITIES = ("mean", 0.5, 0.025, 0.975, "Intercept", "female")
# (outcome, prior): for each scenario, the quantities above.
REFERENCE = {
    ("thyroiditis", bk.priors.TruncatedNormal(8.5, 20)): [
        (9.73, 8.88, 3.76, 20.6, -4.972, 1.831),
        (8.14, 7.51, 3.01, 16.8, -4.845, 1.818),
        (5.43, 4.97, 2.06, 11.5, -4.874, 1.863),
        (4.21, 3.92, 1.55, 8.56, -4.719, 1.833),
    ],
    ("thyroiditis", bk.priors.Jeffreys()): [
        (9.12, 8.24, 3.41, 20.1),
        (7.53, 6.91, 2.67, 16.0),
        (4.99, 4.55, 1.87, 10.6),
        (3.88, 3.60, 1.37, 7.97),
    ],
    ("neoplasm", bk.priors.TruncatedNormal(20, 100)): [
        (74.9, 59.6, 5.8, 221),
        (77.1, 62.0, 6.7, 224),
        (32.8, 14.0, 1.1, 166),
        (39.7, 19.0, 1.6, 180),
    ],
    ("neoplasm", bk.priors.LogNormal(26, 64)): [(None, m) for m in (13.0, 14.5, 4.8, 5.6)],
}


def cases():
    for column, ((outcome, prior), rows) in enumerate(REFERENCE.items()):
        for row, (scenario, expected) in enumerate(zip(SCENARIOS, rows, strict=True)):
            # CI runs the slow samplers once for each scenario and each prior.
            long = pytest.mark.slow if row == column else pytest.mark.calibration
            for sampler, marks in (("auto", ()), ("paper", long), ("nuts", long)):
                name = f"{sampler}-{outcome}-{type(prior).__name__}-{scenario}"
                yield pytest.param(
                    sampler, outcome, prior, scenario, expected, marks=marks, id=name
                )


@pytest.mark.parametrize(("sampler", "outcome", "prior", "scenario", "expected"), list(cases()))
@expects("no evidence of an effect", "short chains")
def test_nevada_like_posterior(reference_data, sampler, outcome, prior, scenario, expected):
    model = nevada_like_model(reference_data, outcome, prior).scenario(scenario)
    fit = bk.sample(model, sampler=sampler, seed=1, cores=1)
    posterior = fit.trace["posterior"]
    for quantity, value in zip(QUANTITIES, expected, strict=False):
        if value is None:
            continue
        if quantity == "mean":
            found, error = mean_and_error(posterior["theta"].to_numpy())
        elif isinstance(quantity, str):
            found, error = mean_and_error(posterior["beta"].sel(coefficient=quantity).to_numpy())
        else:
            found, error = quantile_and_error(posterior["theta"].to_numpy(), quantity)
        print(f"{quantity}: {found:.4g} (Monte Carlo error {error:.2g}), reference {value}")
        # The reference's own error and rounding are stated as 2%.
        assert abs(found - value) < 4 * error + 0.02 * abs(value), quantity
    if sampler == "auto":
        assert fit.summary().loc["theta", "ess"] >= 4000
        assert fit.summary()["r_hat"].max() < 1.01


def miners_model(reference_data, per_wlm=1.0):
    miners = pd.read_csv(reference_data / "uranium_miners" / "miners.csv")
    miners["radon_wlm"] *= per_wlm
    dose = bk.ReconstructedDose("radon_wlm", gsd=2, stratum="first_exposed", correlation=(0.2, 0.5))
    return bk.Model("lung_cancer_death ~ ever_smoked", miners, dose)


@pytest.mark.parametrize("sampler", ["auto", pytest.param("nuts", marks=pytest.mark.calibration)])
def test_uranium_miners_in_two_units(reference_data, sampler):
    fit = bk.sample(miners_model(reference_data), seed=1)
    assert 0.001 < fit.summary().loc["theta", "median"] < 0.1  # published: about 0.01 per WLM
    other = bk.sample(miners_model(reference_data, 3.54e-3), seed=2, sampler=sampler).trace
    other["posterior"]["theta"] = other["posterior"]["theta"] * 3.54e-3
    assert_same_posterior(fit.trace, other, ["theta", "beta"])


@pytest.mark.slow
@expects("short chains")
def test_the_papers_sampler_warns_on_the_miners_large_strata(reference_data):
    fit = bk.sample(miners_model(reference_data), seed=2, sampler="paper")
    assert any("almost never accepted" in text for text in fit.warnings)
