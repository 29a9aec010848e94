import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import berkson as bk
from tests.doubts import expects
from tests.fit.examples import ordinary_model, quick_fit, theta, with_cases

MODELS = {
    "ordinary": ordinary_model,
    "zero": lambda: with_cases(lambda rank: (rank % 5 == 0) & (rank < 300)),
    "infinite": lambda: with_cases(lambda rank: rank > 585),
    "one case": lambda: with_cases(lambda rank: rank == 300),
}


@pytest.fixture
def ax():
    return Figure().subplots()


def markers(ax, symbol):
    return [
        tuple(line.get_xydata()[0])
        for line in ax.lines
        if line.get_marker() == symbol and len(line.get_xdata())
    ]


def posterior_with(draws):
    fit = quick_fit("naive", ordinary_model())
    posterior = xr.Dataset({"theta": (("chain", "draw"), draws[None])})
    fit.trace = xr.DataTree.from_dict({"posterior": posterior})
    return fit


@pytest.mark.parametrize("truth", [stats.lognorm(1.0, scale=20), stats.expon(scale=3)])
def test_the_density_is_that_of_the_draws(ax, truth):
    draws, likelihood = truth.rvs(40_000, random_state=1), bk.naive(ordinary_model())
    assert bk.plots.posterior_density(posterior_with(draws), likelihood=likelihood, ax=ax) is ax
    x, density = ax.lines[0].get_data()
    assert np.trapezoid(np.abs(density - truth.pdf(x)), x) < 0.05
    assert markers(ax, "o")[0][0] == np.median(draws)
    assert markers(ax, "s")[0][0] == draws.mean()
    assert markers(ax, "*")[0][0] == theta(likelihood)["estimate"]


def test_several_densities_are_labelled(ax):
    draws = np.random.default_rng(0).gamma(3, size=500)
    bk.plots.posterior_density({"a": posterior_with(draws), "b": posterior_with(2 * draws)}, ax=ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()][:2] == ["a", "b"]


def test_the_profile_crosses_the_cut_off_at_the_limits(ax):
    fit = bk.maximum_likelihood(ordinary_model())
    x, deviance = bk.plots.profile_likelihood(fit, ax=ax).lines[0].get_data()
    at = np.interp(theta(fit)[["lower", "estimate", "upper"]], x, deviance)
    np.testing.assert_allclose(at, [3.841, 0, 3.841], atol=0.01)


def test_the_dose_response_band_follows_the_interval(ax):
    fit = bk.naive(ordinary_model())
    bk.plots.dose_response(fit, max_dose=2, ax=ax)
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(1 + 2 * theta(fit)["estimate"], 1e-12)
    band = ax.collections[0].get_paths()[0].vertices
    ends = np.unique(band[band[:, 0] == 2, 1])
    np.testing.assert_allclose(ends, 1 + 2 * theta(fit)[["lower", "upper"]], rtol=1e-12)


def test_the_simex_star_is_the_estimate(ax):
    fit = quick_fit("simex", ordinary_model(), bootstrap=0)
    bk.plots.simex_extrapolation(fit, ax=ax)
    assert markers(ax, "*") == [pytest.approx((-1, theta(fit)["estimate"]))]


@pytest.mark.parametrize("log", [True, False])
def test_the_forest_shows_open_limits_doubts_and_failures(ax, log):
    table = pd.DataFrame(
        [(2, 1, 4, "ok"), (5, 0, np.inf, "warning"), (np.nan, np.nan, np.nan, "failed")],
        index=["a", "b", "c"],
        columns=["estimate", "lower", "upper", "status"],
    )
    bk.plots.forest(table, log=log, ax=ax)
    assert [text.get_text() for text in ax.texts] == ["2 (1 to 4)", "5 (0 to ∞)", "no result"]
    assert markers(ax, "o") == [(2, 0), (5, 1)]
    assert (len(markers(ax, "<")), len(markers(ax, ">"))) == (log, 1)


def test_a_comparison_plots_each_row_under_its_scenario():
    comparison = bk.compare(ordinary_model(), methods=["naive", "maximum_likelihood"])
    ax = comparison.plot()
    labels = [label.get_text() for label in ax.get_yticklabels()]
    plt.close(ax.figure)
    assert labels[:2] + labels[-2:] == [
        "shared-mixed",
        "maximum likelihood",
        "error ignored",
        "naive",
    ]
    assert [x for x, _ in markers(ax, "o")] == list(comparison.table["estimate"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("plot", "method", "settings"),
    [
        ("profile_likelihood", "maximum_likelihood", {}),
        ("dose_response", "naive", {}),
        ("simex_extrapolation", "simex", {"bootstrap": 0}),
    ],
)
@expects("a boundary", "an open interval", "separation")
def test_boundary_results_draw_without_the_data(ax, model, plot, method, settings):
    fit = quick_fit(method, MODELS[model](), **settings)
    fit._problem = None
    getattr(bk.plots, plot)(fit, ax=ax).figure.savefig(io.BytesIO(), dpi=30)
    assert np.isfinite([*ax.get_xlim(), *ax.get_ylim()]).all()
    assert "synthetic" in ax.get_title()


@pytest.mark.parametrize("plot", ["posterior_density", "profile_likelihood", "simex_extrapolation"])
def test_the_wrong_kind_of_fit_is_refused(plot):
    with pytest.raises(bk.ModelError, match="needs a fit from bk"):
        getattr(bk.plots, plot)(bk.naive(ordinary_model(), interval="wald"))
