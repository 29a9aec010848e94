"""A Bernoulli model, and the same one written as a binomial with one trial a row."""

import numpy as np
import pandas as pd
import pytest

import berkson as bk
from tests.cohorts import nevada_dose, untidy_cohort
from tests.doubts import expects


@pytest.mark.parametrize("sampler", ["auto", "paper", pytest.param("nuts", marks=pytest.mark.slow)])
@expects("divergences", "no evidence of an effect", "short chains")
def test_the_twin_has_the_same_draws_and_also_its_true_doses(sampler):
    cohort = untidy_cohort(200).assign(people=1)
    bernoulli, twin = (
        bk.sample(
            bk.Model("thyroiditis ~ female", cohort, nevada_dose(), **family),
            sampler=sampler,
            draws=300,
            tune=200,
            seed=1,
        )
        for family in ({}, {"family": "binomial", "trials": "people"})
    )
    pd.testing.assert_frame_equal(twin.summary(), bernoulli.summary(), check_exact=True)
    assert twin.warnings == bernoulli.warnings
    assert set(twin.trace.children) - set(bernoulli.trace.children) == {"true_exposure"}

    # The Bernoulli model's come from quadrature over each person's own error.
    expected = bernoulli.true_dose()
    doses = np.concatenate(twin.trace["true_exposure"]["true_exposure"].to_numpy())
    uncertain = expected["sd"].to_numpy() > 0
    assert np.allclose(doses[:, ~uncertain], expected["mean"][~uncertain], rtol=1e-12, atol=0)
    errors = (doses.mean(axis=0) - expected["mean"])[uncertain] / expected["sd"][uncertain]
    # Even if only one draw in 20 were effective, the errors' root mean square would be this.
    assert np.sqrt(np.mean(errors**2)) < (20 / len(doses)) ** 0.5
