"""One registration makes a new family, response or exposure work everywhere."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.stats import nbinom, norm

import berkson as bk
from berkson.cli import main
from berkson.models.exposures import EXPOSURES
from berkson.models.families import FAMILIES
from berkson.models.responses import RESPONSES
from tests.extensions.family import NegativeBinomial
from tests.extensions.response import Saturating

CV = 0.8
ROWS = ["theta", "Intercept", "frailty_sd"]
CHOICES = {"family": "negative-binomial", "visits": "visits", "response": "saturating"}
OPTIONS = "--family negative-binomial --visits visits --response saturating --mean-dose dose"
LOG_SD = np.log1p(CV**2) ** 0.5


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(FAMILIES, "negative-binomial", NegativeBinomial)
    monkeypatch.setitem(RESPONSES, "saturating", Saturating())
    monkeypatch.setitem(EXPOSURES, "MeanDose", "tests.extensions.exposure")


@pytest.fixture(scope="module")
def table():
    rng, people = np.random.default_rng(1), 400
    dose, visits = rng.lognormal(-1, 1.5, people), rng.integers(5, 20, people)
    true = dose * rng.lognormal(-(LOG_SD**2) / 2, LOG_SD, people)
    rate = 0.5 * (1 + 3 * true / (1 + true)) * rng.gamma(4, 1 / 4, people)
    return pd.DataFrame({"attacks": rng.poisson(visits * rate), "dose": dose, "visits": visits})


@pytest.fixture
def model(table):
    return bk.Model("attacks ~ 1", table, bk.MeanDose("dose", CV), **CHOICES)


def scipys_estimates(table, log_sd):
    """Maximise the likelihood with log-normal errors summed out over a grid."""
    z = np.linspace(-6, 6, 61)[:, None]
    true = table["dose"].to_numpy() * np.exp(log_sd * z - log_sd**2 / 2)

    def loss(point):
        theta, intercept, sd = point
        mean = table["visits"].to_numpy() * np.exp(intercept) * (1 + theta * true / (1 + true))
        chances = nbinom.pmf(table["attacks"].to_numpy(), sd**-2, 1 / (1 + mean * sd**2))
        return -np.log((norm.pdf(z) * chances).sum(axis=0)).sum()

    return minimize(loss, [3, -0.7, 0.5], method="Nelder-Mead", options={"xatol": 1e-6}).x


def assert_saves_and_reports(fit, folder, *phrases):
    fit.save(folder / "fit.nc", person_level=True)
    loaded = bk.load(folder / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    assert str(loaded) == str(fit)
    bk.write_report(loaded, folder / "report.html")
    page = (folder / "report.html").read_text("utf-8")
    words = (
        "negative binomial regression, with visits as",
        "θD / (1 + D)",
        "of dose / (1 + dose)",
    )
    for phrase in (*words, *phrases):
        assert phrase in page


@pytest.mark.parametrize(
    ("estimator", "log_sd", "sentence"),
    [
        (bk.naive, 0, "The mean dose was taken as exact."),
        (partial(bk.regression_calibration, bootstrap=0), 0, "not averaged over its error"),
        (bk.maximum_likelihood, LOG_SD, "with a CV of 0.8."),
    ],
    ids=["naive", "calibration", "likelihood"],
)
def test_an_estimate_is_right_and_is_reported(model, table, tmp_path, estimator, log_sd, sentence):
    fit = estimator(model)
    found = fit.summary().loc[ROWS, "estimate"].to_numpy()
    assert found == pytest.approx(scipys_estimates(table, log_sd), rel=1e-3)
    assert_saves_and_reports(fit, tmp_path, sentence)


@pytest.mark.parametrize("exact", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_posterior_is_about_the_likelihoods_peak(table, tmp_path, exact):
    exposure = bk.ExactExposure("dose") if exact else bk.MeanDose("dose", CV)
    fit = bk.sample(bk.Model("attacks ~ 1", table, exposure, **CHOICES), seed=1, cores=1)
    summary = fit.summary().loc[ROWS]
    gap = summary["median"] - scipys_estimates(table, 0 if exact else LOG_SD)
    # Priors and skewness move a median by about 1 / sqrt(people) SDs, and Monte Carlo error adds.
    assert (gap.abs() < summary["sd"] * (0.15 + 4 / summary["ess"] ** 0.5)).all()
    assert_saves_and_reports(fit, tmp_path)


class Root(Saturating):
    def excess(self, dose, theta, theta2):
        return theta * dose**0.5

    def derivatives(self, dose, theta, theta2):
        return {"theta": dose**0.5, "dose": theta / (2 * dose**0.5)}


@pytest.mark.parametrize("estimator", [bk.naive, partial(bk.sample, seed=1, cores=1)])
def test_the_unit_of_dose_only_rescales_a_power_laws_theta(monkeypatch, table, estimator):
    monkeypatch.setitem(RESPONSES, "saturating", Root())

    def theta(unit):
        scaled = table.assign(dose=table["dose"] * unit)
        fit = estimator(bk.Model("attacks ~ 1", scaled, bk.ExactExposure("dose"), **CHOICES))
        return fit.summary().loc["theta", ["median", "lower", "upper"]].to_numpy() * unit**0.5

    assert theta(1024) == pytest.approx(theta(1), rel=1e-4)


def test_sensitivity_varies_what_the_exposure_offers(model, table):
    study = bk.sensitivity(model, grid={"cv": [0.3]}, method="maximum_likelihood", cores=1)
    theta = study.table.set_index("alternative").loc["CV 0.3", "estimate"]
    assert theta == pytest.approx(scipys_estimates(table, np.log1p(0.3**2) ** 0.5)[0], rel=1e-3)


@pytest.mark.parametrize(
    "method",
    ["naive", "ml", "rc --bootstrap 0", pytest.param("bayes --cores 1", marks=pytest.mark.slow)],
)
def test_the_command_line_has_their_options(model, table, tmp_path, capsys, method):
    table.to_csv(file := tmp_path / "synthetic.csv", index=False)
    options = f"{OPTIONS} --cv {CV} --method {method} --json".split()
    outputs = ["--out", str(tmp_path / "fit.nc"), "--report", str(tmp_path / "report.html")]
    assert main(["fit", str(file), "--formula", "attacks ~ 1", *options, *outputs]) == 0
    stated = json.loads(capsys.readouterr().out)["specification"]
    assert stated["exposure"] == {"kind": "MeanDose", "column": "dose", "cv": CV}
    assert stated["outcome"] == {"visits": "visits"}
    assert "theta * dose / (1 + dose)" in str(bk.load(tmp_path / "fit.nc"))
    assert "negative binomial regression" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "cause"),
    [(OPTIONS, "--mean-dose needs --cv."), ("--exact dose --cv 1", "--cv goes with --mean-dose")],
)
def test_the_command_line_explains_a_mistake(capsys, options, cause):
    assert main(["fit", "unread.csv", "--formula", "attacks ~ 1", *options.split()]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"family": "negative-binomial"}, bk.ModelError, "needs visits="),
        ({"visits": "visits"}, bk.ModelError, "or use family='negative-binomial'"),
        ({"vists": "visits"}, TypeError, "'vists'. Did you mean 'visits'"),
        ({"modifers": "dose"}, TypeError, "'modifers'. Did you mean 'modifiers'"),
    ],
)
def test_model_explains_a_mistake(table, arguments, error, message):
    with pytest.raises(error, match=message):
        bk.Model("attacks ~ 1", table, bk.ExactExposure("dose"), **arguments)
