"""What a result leads with, and limits that were not reached, wherever they are shown."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import berkson as bk
from berkson.cli.commands import main
from berkson.fit.mcmc.diagnostics import doubts, summarise
from berkson.fit.result import Fit
from berkson.models.model import problem_of
from berkson.models.specification import specification
from berkson.report.prose import finding, number
from berkson.studies.analyses import Analysis
from berkson.studies.compare import Comparison
from berkson.studies.sensitivity import AS_STATED, Alternative, Sensitivity
from tests.cohorts import synthetic_model
from tests.designs import family_model, study
from tests.fit.examples import ordinary_model, theta
from tests.fit.test_saved_formats import SAVED
from tests.plots.test_plots import markers
from tests.report.test_report import Page, report

SKEWED, SYMMETRIC = stats.lognorm(1.2, scale=20), stats.norm(20, 3)


def draws_of(truth):
    values = np.random.default_rng(0).permutation(truth.ppf((np.arange(4000) + 0.5) / 4000))
    return xr.Dataset({"theta": (("chain", "draw"), values.reshape(4, -1))})


def posterior_fit(truth):
    posterior = draws_of(truth)
    return Fit(
        method="sample",
        title="invented draws",
        summary=summarise(posterior),
        trace=xr.DataTree.from_dict({"posterior": posterior}),
        specification=specification(problem_of(ordinary_model())),
        settings={"sampler": "auto", "tune": 0},
    )


def with_floor(fit, floor, row="theta"):
    fit._summary.loc[row, "lower"] = floor
    fit.trace.attrs["lower_not_reached"] = [*fit.trace.attrs.get("lower_not_reached", []), row]
    return fit


def words(text):
    return " ".join(text.split())


def printed(result):
    return words(repr(result)), Page(result._repr_html_()).text


def studies(*fits):
    model = ordinary_model()
    cells = [(Analysis(fit.method, {}, "shared-mixed"), fit) for fit in fits]
    alternatives = {AS_STATED: Alternative(model)}
    return Comparison(model, cells, 1), Sensitivity(alternatives, fits[:1], fits[0].method, 1)


def test_a_skewed_posterior_leads_with_its_median(tmp_path):
    fit = posterior_fit(SKEWED)
    row = theta(fit)
    for text in printed(fit):
        assert "median lower upper mean sd ess r_hat theta 20 " in text
        assert "The posterior of theta is skewed" in text
    text = report(fit, tmp_path).text
    assert "estimated at 20.0 per unit of dose_gy (posterior median;" in text
    assert f"Median 95% interval Mean SD theta 20.0 {number(row['lower'])} to " in text
    assert row["estimate"] == fit.trace["posterior"]["theta"].mean() > 40
    assert list(row.index) == ["estimate", "sd", "median", "lower", "upper", "ess", "r_hat"]
    legend = bk.plots.posterior_density(fit, ax=Figure().subplots()).get_legend()
    assert "posterior median, 20 (skewed: report this)" in [t.get_text() for t in legend.texts]


def test_a_symmetric_posterior_leads_with_its_mean(tmp_path):
    fit = posterior_fit(SYMMETRIC)
    assert "(posterior mean; median" in report(fit, tmp_path).text
    for text in (*printed(fit), *(text for each in studies(fit) for text in printed(each))):
        assert re.search("estimate (sd )?median lower upper", text)
        assert "skewed" not in text


def test_a_tail_that_swamps_the_sd_counts_as_skew():
    assert "is skewed" in repr(posterior_fit(stats.pareto(0.9)))


def test_a_fit_from_an_earlier_release_leads_with_its_median(tmp_path):
    fit = bk.load(SAVED / "format1.nc")
    median = theta(fit)["median"]
    assert f"r_hat theta {median:.4g} " in words(repr(fit))
    assert "theta cannot be negative" in words(repr(fit))
    assert f"estimated at {number(median)} per unit" in report(fit, tmp_path).text


def test_studies_lead_with_the_median_of_every_posterior_and_of_nothing_else():
    skewed, other = posterior_fit(SKEWED), posterior_fit(stats.gamma(40))
    likelihood = bk.naive(ordinary_model())
    likelihood._summary.loc["theta", "median"] = 999.0  # as model averaging's may differ
    comparison, sensitivity = studies(skewed, other, likelihood)
    expected = [theta(skewed)["median"], theta(other)["median"], theta(likelihood)["estimate"]]
    for text in printed(comparison):
        assert "estimate/median lower upper mean" in text
        assert all(f" {value:.4g} " in text for value in expected)
        assert "lead with the posterior median" in text
    assert "median lower upper mean as stated 20 " in words(repr(sensitivity))
    assert comparison.table["estimate"][0] == theta(skewed)["estimate"]

    own_table = pd.DataFrame([theta(fit) for fit in (skewed, other, likelihood)])
    for draw in (comparison.plot, lambda ax: bk.plots.forest(own_table, ax=ax)):
        ax = draw(ax=Figure().subplots())
        assert [x for x, _ in markers(ax, "o")] == expected
        assert "posterior median" in ax.get_xlabel()
    assert sensitivity.plot(ax=Figure().subplots()).lines[-1].get_xdata()[0] == expected[0]


@pytest.mark.parametrize(("far", "warns"), [(0, False), (1, False), (12, True)])
def test_the_cut_off_warning_sees_a_mean_that_moves_alone(far, warns):
    posterior = draws_of(SYMMETRIC)
    posterior["theta"][0, :far] = 900.0
    draws = posterior["theta"].to_numpy()
    problem = problem_of(synthetic_model(priors={"theta": bk.priors.Jeffreys(1000)}))
    found = [t for t in doubts(problem, posterior, summarise(posterior), "") if "cut-off" in t]
    assert np.quantile(draws, 0.975) < 1.01 * np.quantile(draws[draws < 500], 0.975)
    assert len(found) == warns
    if warns:
        assert f"the mean from {draws.mean():.3g} to {draws[draws < 500].mean():.3g}" in found[0]


@pytest.mark.parametrize(("floor", "mark"), [(-0.029, "< -0.029*"), (0.0, " 0*")])
def test_a_limit_that_was_not_reached_is_marked(floor, mark, tmp_path):
    fit = bk.naive(ordinary_model())
    assert "not reached" not in repr(fit) + repr(studies(fit)[0]) + finding(fit)
    with_floor(fit, floor).save(tmp_path / "fit.nc")
    fit = bk.load(tmp_path / "fit.nc")
    for result in (fit, *studies(fit)):
        for text in printed(result):
            assert text.count(mark) == 1
            assert "* Lower limit not reached" in text
    assert f" {fit.summary().loc['female', 'lower']:.4g} " in repr(fit)
    # In the sentence, and in the table.
    assert report(fit, tmp_path).text.count(f"lower limit not reached at {number(floor)},") == 2
    for each in studies(fit):
        ax = each.plot(ax=Figure().subplots())
        assert mark.strip() in ax.texts[0].get_text()
        assert "not reached" in ax.get_xlabel()
    legend = bk.plots.dose_response(fit, ax=Figure().subplots()).get_legend()
    assert "not reached" in legend.texts[1].get_text()


def test_json_lists_the_limits_that_were_not_reached(tmp_path, capsys, monkeypatch):
    study().to_csv(path := tmp_path / "study.csv")
    options = [str(path), "--formula", "ill ~ z", "--exact", "dose", "--method", "naive", "--json"]

    def listed():
        assert main(["fit", *options]) == 0
        return json.loads(capsys.readouterr().out)["lower_limit_not_reached"]

    options += ["--response", "linear"]
    assert listed() == []
    naive = bk.naive
    monkeypatch.setattr(bk, "naive", lambda model: with_floor(naive(model), -1.0, "slope"))
    assert listed() == ["slope"]


def test_a_rare_label_is_not_saved_among_the_limits(tmp_path):
    table = study().assign(clinic=["PATIENT", "PATIENT", *["A"] * 398])
    fit = bk.naive(family_model("gaussian", table, formula="level ~ clinic"))
    with_floor(with_floor(fit, 0.0, "slope"), 0.0, "clinic[T.PATIENT]").save(tmp_path / "fit.nc")
    assert b"PATIENT" not in (tmp_path / "fit.nc").read_bytes()
    assert bk.load(tmp_path / "fit.nc").trace.attrs["lower_not_reached"] == ["slope"]
    assert "PATIENT" not in report(fit, tmp_path).text
    assert fit.trace.attrs["lower_not_reached"] == ["slope", "clinic[T.PATIENT]"]
