import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from berkson.models.exposures.reconstructed.strata import fit_strata, informative_weights


def fit_one(log_dose, classical, weight=None):
    weight = np.ones(len(log_dose)) if weight is None else np.array(weight, float)
    arrays, starts = (np.array(log_dose), np.array(classical)), np.array([0, len(log_dose)])
    return fit_strata(*arrays, informative_weights(*arrays, weight, starts), starts)[0]


@given(st.integers(1, 40), st.floats(0, 2), st.integers(0, 10**6))
def test_no_nearby_mean_and_variance_fit_better(people, sd, seed):
    rng = np.random.default_rng(seed)
    classical = rng.uniform(0.05, 1.5, people)
    log_dose = rng.normal(0, np.sqrt(sd**2 + classical))
    mu, sigma2 = fit_one(log_dose, classical)

    def value(mean, variance):
        return norm.logpdf(log_dose, mean, np.sqrt(variance + classical)).sum()

    for dm, dv in [(1e-3, 0), (-1e-3, 0), (0, 1e-3), (0, -1e-3)]:
        assert value(mu, sigma2) >= value(mu + dm, max(sigma2 + dv, 0))


def test_equal_errors_have_a_closed_form():
    assert fit_one([0.0, 1, 5], [0.5] * 3) == pytest.approx([2, np.var([0, 1, 5]) - 0.5])
    assert fit_one([0.0, 0.1, 0.2], [0.5] * 3) == pytest.approx([0.1, 0])


def test_weights_act_as_repeats():
    weighted = fit_one([0.0, 1, 5, 9], [0.2, 0.5, 0.9, 0.0], [2, 1, 3, 0])
    assert weighted == pytest.approx(fit_one([0.0, 0, 1, 5, 5, 5], [0.2, 0.2, 0.5, 0.9, 0.9, 0.9]))


def test_a_lone_exact_dose_cannot_collapse_its_stratum():
    assert fit_one([0.0, 1, 5, 1.5], [0.5, 0.5, 0.5, 0]) == pytest.approx(
        fit_one([0.0, 1, 5], [0.5] * 3)
    )
    assert fit_one([0.0, 2], [0.0, 0.0]) == pytest.approx([1, 1])
