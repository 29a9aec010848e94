import base64
import re
from html.parser import HTMLParser

import pytest

import berkson as bk
from berkson.report.prose import number
from tests import hard_cases
from tests.cohorts import synthetic_model
from tests.doubts import expects


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.pieces = set(), [], []
        self.feed(html)
        self.text = " ".join(" ".join(self.pieces).split())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.pieces.append(data)


def report(fit, folder):
    bk.write_report(fit, folder / "report.html")
    return Page((folder / "report.html").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("estimator", "settings", "phrases", "figures"),
    [
        ("sample", {"seed": 1}, ["credible interval", "uniform prior", "Vehtari A", "R-hat"], 5),
        ("maximum_likelihood", {}, ["profile likelihood", "midpoint", "p = "], 2),
        ("naive", {"interval": "wald"}, ["taken as exact", "Wald interval"], 1),
        ("regression_calibration", {"bootstrap": 50, "seed": 1}, ["50 bootstrap samples"], 1),
        ("simex", {"simulations": 4, "bootstrap": 0, "seed": 1}, ["Cook JR", "No interval"], 2),
        (
            "mcem",
            {"draws": 50, "information_draws": 200, "max_iterations": 2, "seed": 1},
            ["Louis TA"],
            1,
        ),
    ],
)
@expects("a poor normal approximation", "a short EM", "a short bootstrap", "the prior's cut-off")
def test_every_estimator_gets_a_self_contained_report(
    tmp_path, estimator, settings, phrases, figures
):
    fit = getattr(bk, estimator)(
        synthetic_model(bk.synthetic_cohort(1200, strata=6, seed=1)), **settings
    )
    page = report(fit, tmp_path)
    stated = re.search(r"estimated at ([\d.]+) per unit of dose_gy", page.text)[1]
    leading = "median" if estimator == "sample" else "estimate"  # this posterior is skewed
    assert float(stated) == pytest.approx(fit.summary().loc["theta", leading], rel=5e-3)
    for phrase in ("Synthetic data", "1,200 people", "Li Y, Guolo A", *phrases, *fit.warnings):
        assert phrase in page.text
    assert len(page.sources) == figures
    for source in page.sources:
        assert base64.b64decode(source.removeprefix("data:image/png;base64,")).startswith(
            b"\x89PNG"
        )


@expects("the prior's cut-off")
def test_a_loaded_fit_gives_a_report_with_its_warning_first(tmp_path):
    bk.sample(hard_cases.twenty_cases(), seed=1, draws=1000).save(tmp_path / "fit.nc")
    text = report(bk.load(tmp_path / "fit.nc"), tmp_path).text
    assert text.index("cut-off") < text.index("Estimates")
    assert "Cases per 100" not in text


@expects("short chains", "the prior's cut-off")
def test_names_and_labels_stay_text(tmp_path):
    awkward = r"<script>$\frac{$ & {{ 7 * 7 }}"
    cohort = bk.synthetic_cohort(600, strata=3, seed=1).rename(columns={"dose_gy": awkward})
    cohort["stratum"] = cohort.stratum.replace("s1", awkward)
    cohort["sex"] = cohort.female.map({0: "<a>man", 1: "<iframe>woman"})
    dose = bk.ReconstructedDose(awkward, gsd=2, stratum="stratum", correlation=0.3)
    model = bk.Model("thyroiditis ~ sex", cohort, dose)
    fit = bk.sample(model, seed=1, draws=100)
    for page in (report(fit, tmp_path), Page(fit._repr_html_()), Page(model._repr_html_())):
        assert not page.tags & {"script", "iframe", "a"}
        assert awkward in page.text
        assert "<iframe>" in page.text
    assert fit.warnings[0] in Page(fit._repr_html_()).text


@expects("an open interval")
def test_mistakes_are_named(tmp_path):
    with pytest.raises(bk.ModelError, match="Fit"):
        bk.write_report(synthetic_model(), tmp_path / "report.html")
    with pytest.raises(bk.DataError, match="absent"):
        bk.write_report(bk.naive(synthetic_model()), tmp_path / "absent" / "report.html")


def test_numbers_keep_three_digits():
    values = [0, 0.0082049, 9.996, 12345.6, float("inf")]
    assert [number(value) for value in values] == ["0", "0.00820", "10.0", "12,300", "infinity"]
