"""The table of estimators and models."""

import re

import pytest

import berkson as bk
from berkson.fit.availability import refusal
from tests.designs import family_model
from tests.fit.regression.examples import DOSE, REPLICATES, SHARED, dose_study, normal_study

PRIOR = bk.priors.InverseGamma(10, 4)
QUICK = {
    "maximum_likelihood": {"interval": "wald"},
    "regression_calibration": {"bootstrap": 0},
    "simex": {"bootstrap": 0, "simulations": 2},
    "mcem": {},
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
        (
            "gaussian",
            bk.ClassicalError("w1", sd=PRIOR),
            "maximum_likelihood regression_calibration simex",
        ),
        (
            "gaussian",
            bk.BerksonError("w1", sd=PRIOR),
            "maximum_likelihood regression_calibration simex",
        ),
    ],
)
def test_each_estimator_fits_or_names_one_that_does(family, exposure, refused):
    table = normal_study(100).assign(**dose_study(100)[["dose", "stratum"]])
    model = family_model(family, table, exposure)
    for method, settings in QUICK.items():
        if method in [*refused.split(), "mcem"]:
            with pytest.raises(bk.ModelError) as error:
                getattr(bk, method)(model, **settings)
            assert str(error.value) == refusal(model, method)
            named = re.findall(r"bk\.(\w+)", str(error.value))
            assert named
            assert not any(refusal(model, other) for other in named)
        else:
            assert refusal(model, method) is None
            assert getattr(bk, method)(model, **settings).summary().notna().all(axis=None)
    assert "DoseRealizations" in refusal(model, "model_average")
