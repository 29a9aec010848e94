"""Fits to save, and what it means for two to be equal."""

import numpy as np
import pandas as pd
import xarray as xr
from pandas.testing import assert_frame_equal

from berkson.fit.result import Fit
from berkson.models.model import problem_of
from berkson.models.specification import specification
from tests.cohorts import synthetic_model
from tests.data.files import clean_cohort


def made_up_fit(model=None, **fields):
    """A Fit with invented numbers: storage does not care where they came from."""
    model = model or synthetic_model(clean_cohort())
    summary = pd.DataFrame(
        {"estimate": [1.5, -2.0], "sd": [np.nan, 0.1], "upper": [np.inf, -1.8]},
        ["theta", "Intercept"],
    )
    draws = xr.Dataset({"theta": (("chain", "draw"), np.arange(4000.0).reshape(2, -1))})
    usual = {
        "method": "made_up",
        "title": "invented numbers",
        "summary": summary,
        "trace": xr.DataTree.from_dict({"posterior": draws}),
        "settings": {"seed": 1},
    }
    return Fit(model=model, specification=specification(problem_of(model)), **{**usual, **fields})


def assert_same_fit(loaded, fit):
    assert_frame_equal(loaded.summary(), fit.summary(), check_exact=True)
    xr.testing.assert_identical(loaded.trace, fit.trace)
    for name in ("method", "settings", "specification", "warnings", "notes", "complete"):
        assert getattr(loaded, name) == getattr(fit, name)
    assert loaded.versions == fit.versions
    assert repr(loaded) == repr(fit)
