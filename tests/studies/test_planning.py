"""The asymptotic variance of a corrected slope."""

import numpy as np
import pytest

import berkson as bk

PLAN = {"slope": 1.5, "residual_sd": 0.8, "exposure_sd": 1.2, "error_sd": 0.9}


def test_it_is_the_variance_of_simulated_estimates():
    people, studies = 1000, 4000
    rng = np.random.default_rng(0)
    x = rng.normal(0, 1.2, (studies, people))
    w, y = rng.normal(x, 0.9), rng.normal(1.5 * x, 0.8)
    covariance, total = np.mean(w * y, axis=1), np.mean(w * w, axis=1)
    corrected = covariance / (total - 0.81)
    known_exposure_model = covariance / total * (1.44 + 0.81) / 1.44
    plan = bk.asymptotic_variance(**PLAN).iloc[0]
    error = 3 * (2 / studies) ** 0.5
    assert people * corrected.var() == pytest.approx(plan["variance"], rel=error)
    remaining = plan["variance"] * (1 - plan["exposure_model_share"])
    assert people * known_exposure_model.var() == pytest.approx(remaining, rel=error)
    assert np.mean(covariance / total) / 1.5 == pytest.approx(plan["attenuation"], abs=1e-3)


def test_a_list_gives_a_row_each():
    plan = bk.asymptotic_variance(**{**PLAN, "error_sd": np.array([0, 0.9])})
    assert plan.loc[0, "variance"] == pytest.approx(0.64 / 1.44)
    assert plan["inflation"].tolist() == pytest.approx(plan["variance"] / plan.loc[0, "variance"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"slope": "steep"}, "slope must be a finite number"),
        ({"slope": [[1, 2]]}, "slope must be a finite number"),
        ({"error_sd": np.nan}, "error_sd must be a number"),
        ({"error_sd": -1}, "at least 0"),
        ({"exposure_sd": 0}, "above 0"),
        ({"slope": [1, 2], "error_sd": [1, 2, 3]}, "differ in length"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(bk.ModelError, match=message):
        bk.asymptotic_variance(**{**PLAN, **change})
