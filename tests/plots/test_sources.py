"""The receptor model's figures show the fit's numbers, also after it is saved and loaded."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import berkson as bk
from tests.doubts import expects
from tests.receptor_data import ZEROS, receptor_model, synthetic_days

SETTINGS = {"seed": 1, "draws": 30, "tune": 10, "chains": 2, "cores": 1}


@pytest.fixture(autouse=True)
def _no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
@expects("short chains")
def fit(tmp_path_factory):
    path = tmp_path_factory.mktemp("sources") / "fit.nc"
    bk.sample(receptor_model(synthetic_days(60)[0].iloc[::-1], "poisson"), **SETTINGS).save(path)
    return bk.load(path)


def test_profiles(fit):
    figure = bk.plots.source_profiles(fit)
    assert "synthetic" in figure.get_suptitle()
    for ax, source in zip(figure.axes, ZEROS, strict=True):
        expected = fit.summary()["estimate"].filter(like=f"profile[{source},")
        np.testing.assert_allclose([bar.get_height() for bar in ax.patches], expected)


def test_contributions_are_in_order_of_date(fit):
    line = bk.plots.source_contributions(fit).axes[1].lines[-1]
    expected = fit.trace["contributions"]["estimate"].sel(source="traffic")[::-1]
    np.testing.assert_array_equal(line.get_xdata(), expected["day"])
    np.testing.assert_array_equal(line.get_ydata(), expected)


@pytest.mark.parametrize(("per_sd", "row"), [(True, "effect_per_sd"), (False, "effect")])
def test_effects_are_rate_ratios(fit, per_sd, row):
    ax = bk.plots.source_effects(fit, per_sd=per_sd)
    limits = fit.summary().loc[f"{row}[soil]", ["lower", "upper"]]
    np.testing.assert_allclose(ax.lines[1].get_xdata(), np.exp(limits))


@expects("short chains")
def test_refusals():
    model = receptor_model(synthetic_days(60)[0], zeros={"all": []})
    fit = bk.sample(model, **SETTINGS)
    assert len(bk.plots.source_profiles(fit).axes) == 1
    with pytest.raises(bk.ModelError, match="no health effects"):
        bk.plots.source_effects(fit)
    with pytest.raises(bk.ModelError, match="Fit"):
        bk.plots.source_profiles(model)
