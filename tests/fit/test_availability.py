"""The table of estimators and models."""

import re

import pytest

import berkson as bk
from berkson.fit.availability import refusal
from berkson.models.model import problem_of
from tests.designs import family_model
from tests.doubts import expects
from tests.fit.inference.examples import DOSE, REPLICATES, SHARED, dose_study, normal_study

PRIOR = bk.priors.InverseGamma(10, 4)
GRID = bk.ClassicalError("w1", sd=0.5, exposure=bk.GridDistribution())
CORRECTIONS = "maximum_likelihood regression_calibration simex"
QUICK = {
    "maximum_likelihood": {"interval": "wald"},
    "regression_calibration": {"bootstrap": 0},
    "simex": {"bootstrap": 0, "simulations": 2},
    "mcem": {},
    "model_average": {},
    "naive": {"interval": "wald"},
}


@pytest.mark.parametrize(
    ("family", "exposure", "refused"),
    [
        ("poisson", DOSE, ""),
        ("cox", DOSE, "maximum_likelihood"),
        ("matched", REPLICATES, "maximum_likelihood"),
        ("bernoulli", SHARED, "simex"),
        ("cox", bk.ExactExposure("dose"), "simex"),
        ("gaussian", bk.ClassicalError(["w1", "w2"], sd=PRIOR), ""),
        ("gaussian", bk.ClassicalError("w1", sd=PRIOR), CORRECTIONS),
        ("gaussian", bk.BerksonError("w1", sd=PRIOR), CORRECTIONS),
        ("cox", bk.BerksonError("w1", sd=0.3, classical_sd=0.3), "maximum_likelihood"),
        ("gaussian", bk.DoseRealizations(["w1", "redrawn"]), "simex"),
        ("bernoulli", GRID, CORRECTIONS),
        ("poisson", [DOSE, REPLICATES], CORRECTIONS),
    ],
)
@expects("a boundary", "a poor normal approximation", "shared error left out")
def test_each_estimator_fits_or_names_one_that_does(family, exposure, refused):
    table = normal_study(100).assign(**dose_study(100)[["dose", "stratum"]])
    model = family_model(family, table.assign(redrawn=1.1 * table["w1"]), exposure)
    refused += " mcem" + " model_average" * (not isinstance(exposure, bk.DoseRealizations))
    for method, settings in QUICK.items():
        if method in refused.split():
            with pytest.raises(bk.ModelError) as error:
                getattr(bk, method)(model, **settings)
            assert str(error.value) == refusal(problem_of(model), method)
            named = set(re.findall(r"bk\.([a-z_]+)", str(error.value))) - {method}
            assert named
            assert not any(refusal(problem_of(model), other) for other in named)
        else:
            assert refusal(problem_of(model), method) is None
            assert getattr(bk, method)(model, **settings).summary().notna().all(axis=None)


def test_sample_refuses_a_grid_where_people_are_compared():
    model = family_model("cox", normal_study(100), GRID)
    with pytest.raises(bk.ModelError) as error:
        bk.sample(model)
    assert str(error.value) == refusal(problem_of(model), "sample")
    assert refusal(problem_of(model), "naive") is None


def test_second_order_calibration_is_refused_in_the_command_lines_words_too():
    model = family_model("gaussian", normal_study(100), REPLICATES)
    with pytest.raises(bk.ModelError, match=r"DoseRealizations.*--method rc"):
        bk.regression_calibration(model, order=2)
