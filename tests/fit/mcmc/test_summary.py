import numpy as np
import pytest
import xarray as xr
from arviz_stats.base import array_stats

from berkson.fit.mcmc.diagnostics import summarise


@pytest.mark.parametrize("length", [8, 101, 400])
@pytest.mark.parametrize("decimals", [0, 1, 12])
def test_our_ranking_gives_arviz_own_diagnostics(length, decimals):
    # Chains differ in spread, which only the folded R-hat sees. Rounding makes ties.
    spread = np.array([[1], [1], [2], [4]])
    draws = (spread * np.random.default_rng(1).standard_normal((4, length))).round(decimals)
    row = summarise(xr.Dataset({"theta": (("chain", "draw"), draws)})).loc["theta"]
    assert row["ess"] == pytest.approx(float(array_stats.ess(draws)), rel=1e-12)
    assert row["r_hat"] == pytest.approx(float(array_stats.rhat(draws)), rel=1e-12)
