"""The plot of the exposure's distribution, from posteriors whose density is known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import berkson as bk
from berkson.fit.derived.exposure_distribution import add_exposure_distribution
from berkson.fit.mcmc.diagnostics import summarise
from berkson.fit.result import finish
from berkson.models.model import problem_of
from tests.designs import family_model, study

DRAWS = ("chain", "draw")


def normal_fit(multiplicative):
    rng, z = np.random.default_rng(0), np.arange(200) % 4 == 0
    w = rng.normal(1 + 3 * z, 1)
    table = pd.DataFrame({"y": np.arange(200) % 3 == 0, "z": 1 * z})
    table["w"] = np.exp(w) if multiplicative else w
    model = bk.Model("y ~ z", table, bk.ClassicalError("w", sd=0.6, multiplicative=multiplicative))
    posterior = xr.Dataset(
        {
            "alpha": ((*DRAWS, "exposure_term"), np.tile([1.0, 3.0], (1, 2, 1))),
            "exposure_sd": (DRAWS, [[0.8, 0.8]]),
        }
    )
    trace = xr.DataTree.from_dict({"posterior": posterior})
    add_exposure_distribution(problem_of(model), trace)
    summary = summarise(posterior)
    return finish(
        problem_of(model), method="sample", title="", summary=summary, trace=trace, settings={}
    )


@pytest.mark.parametrize("multiplicative", [False, True])
def test_a_normal_model_is_averaged_over_the_covariates(multiplicative, tmp_path):
    fit = normal_fit(multiplicative)
    fit.save(tmp_path / "fit.nc")
    for each, has_data in ((fit, True), (bk.load(tmp_path / "fit.nc"), False)):
        ax = bk.plots.exposure_distribution(each, ax=Figure().subplots())
        for line, sd in zip(ax.lines, (1.0, 0.8), strict=True):
            x, density = line.get_data()
            mixture = 0.75 * stats.norm.pdf(x, 1, sd) + 0.25 * stats.norm.pdf(x, 4, sd)
            # Binning adds at most step ** 2 / 4 to the variance.
            assert density == pytest.approx(mixture, abs=mixture.max() * (x[1] - x[0]) ** 2 / 4)
        assert bool(ax.patches) == has_data
        assert ax.get_xlabel() == ("log w" if multiplicative else "w")


def test_a_fit_without_an_exposure_model_is_refused():
    with pytest.raises(bk.ModelError, match=r"bk\.sample"):
        bk.plots.exposure_distribution(
            bk.naive(family_model("bernoulli", study(), bk.ClassicalError("dose", sd=0.3)))
        )
