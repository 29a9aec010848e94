import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import berkson as bk
from berkson.models.exposures.reconstructed.strata import fit_strata, informative_weights
from berkson.models.model import problem_of
from berkson.numerics.space import Space
from tests.designs import family_model
from tests.fit.inference.examples import MIXED, dose_study, normal_study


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


def awkward_table():
    table = normal_study(60, groups=6).assign(**dose_study(60)[["stratum", "dose"]])
    table.loc[:9, "w2"], table.loc[:2, "w1"] = np.nan, np.nan
    return table.assign(gsd=np.where(table.index % 7, 1.8, 1.0), sd=table.index % 3 / 3)


@pytest.mark.parametrize(
    "exposure",
    [
        bk.ReconstructedDose(
            "dose", gsd="gsd", stratum="stratum", correlation=0.5, classical_share=0.5
        ),
        bk.ClassicalError(["w1", "w2"], true="validated"),
        bk.ClassicalError("w1", sd="sd"),
        MIXED,
    ],
)
def test_derivatives_written_by_hand_are_those_of_complex_steps(exposure):
    measured = problem_of(family_model("gaussian", awkward_table(), exposure)).measured
    latent = measured.latent()
    space, rng = Space(latent.blocks), np.random.default_rng(0)
    natural = space.natural(space.start + rng.uniform(0.1, 0.3, space.start.size))
    by_mean, by_sd = rng.normal(size=(2, 60)) * np.isfinite(latent.given(space.split(natural)).mean)

    def measurements(values):
        if "alpha" in values:
            return measured.classical.log_density(values).sum()
        variance = values["sigma2"][latent.group] + 0.5 * latent.log_gsd**2
        squares = (latent.log_dose - values["mu"][latent.group]) ** 2 / variance
        return latent.informative @ (np.log(variance) + squares) / -2

    def total(natural):
        truth = latent.given(values := space.split(natural))
        return measurements(values).imag + by_mean @ truth.mean.imag + by_sd @ truth.sd.imag

    expected = [total(natural + 1e-30j * step) / 1e-30 for step in np.eye(natural.size)]
    found = latent.log_likelihood(space.split(natural), by_mean, by_sd)[1]
    np.testing.assert_allclose(space.join(found), expected, rtol=1e-9)
