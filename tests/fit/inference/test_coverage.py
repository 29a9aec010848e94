"""Long simulations: the estimators recover known parameters, and their intervals cover."""

import numpy as np
import pandas as pd
import pytest

import berkson as bk
from tests.designs import DESIGNS, family_model
from tests.fit.inference.examples import (
    DOSE,
    MIXED,
    REPLICATES,
    TRUE_SLOPE,
    TRUE_THETA,
    dose_study,
    gustafson_study,
    normal_study,
)

pytestmark = pytest.mark.calibration


def assert_covers(rows, truth):
    rows = pd.DataFrame(rows)
    coverage = np.mean((rows["lower"] < truth) & (truth < rows["upper"]))
    print(f"coverage {coverage:.3f}, median {rows['estimate'].median():.3f}, of {len(rows)}")
    assert coverage == pytest.approx(0.95, abs=3 * (0.95 * 0.05 / len(rows)) ** 0.5)
    # The estimate is above the truth half of the time.
    assert np.mean(rows["estimate"] > truth) == pytest.approx(0.5, abs=1.5 / len(rows) ** 0.5)


@pytest.mark.parametrize("exposure", [bk.ClassicalError("w1", true="validated"), REPLICATES])
def test_gustafsons_designs(exposure):
    rng, rows, naive = np.random.default_rng(42), [], []
    for _ in range(500):
        table = gustafson_study(rng)
        fit = bk.maximum_likelihood(family_model("gaussian", table, exposure))
        rows.append(fit.summary().loc["slope"])
        first = family_model("gaussian", table, bk.ExactExposure("w1"))
        naive.append(bk.naive(first, interval="wald").summary().loc["slope", "estimate"] / 0.5)
    print(f"attenuation {np.mean(naive):.3f}")
    assert np.mean(naive) == pytest.approx(0.4375 / 0.6875, abs=3 * np.std(naive) / 500**0.5)
    assert_covers(rows, 0.5)


@pytest.mark.parametrize("family", [name for name in DESIGNS if name not in ("cox", "matched")])
def test_maximum_likelihood_under_shared_and_classical_error(family):
    models = (family_model(family, normal_study(seed=seed), MIXED) for seed in range(40))
    assert_covers([bk.maximum_likelihood(model).summary().iloc[0] for model in models], TRUE_SLOPE)


def test_maximum_likelihood_of_an_excess_relative_rate():
    models = (family_model("poisson", dose_study(seed=seed), DOSE) for seed in range(100))
    assert_covers([bk.maximum_likelihood(model).summary().iloc[0] for model in models], TRUE_THETA)


@pytest.mark.parametrize("family", ["cox", "matched"])
def test_calibration_under_shared_and_classical_error(family):
    models = (family_model(family, normal_study(seed=seed, groups=50), MIXED) for seed in range(40))
    fits = [bk.regression_calibration(model, bootstrap=79, seed=1) for model in models]
    assert_covers([fit.summary().iloc[0] for fit in fits], TRUE_SLOPE)
