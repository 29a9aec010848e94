import numpy as np
import pandas as pd
import pytest

import berkson as bk
from berkson.data import columns, limits
from berkson.models.formula import design
from berkson.models.model import problem_of
from tests.data.files import clean_cohort

RNG = np.random.default_rng(1)
A, B = RNG.integers(0, 2, (2, 60))
PLUS, MINUS = RNG.normal(800, 100, 60), RNG.normal(30, 5, 60)
TABLE = clean_cohort().assign(a=A == 1, b=B == 1, g=np.arange(60) % 5, h=np.arange(60) % 6)
TABLE = TABLE.assign(**{"CD4+": PLUS, "CD4-": MINUS, "CD4_": 1.0})


def model(terms, table=TABLE):
    return bk.Model(f"gsd ~ {terms}", table, bk.ExactExposure("dose_gy"), family="gaussian")


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(a + b)", A + B),
        ("I(a - b)", A - B),
        ("I(-a)", -A),
        ("np.add(a, b)", A + B),
        ("I(a & ~b)", A * (1 - B)),
        ("I(a * b + a)", A * B + A),
        ("I(~a + (a | b))", 1 - A + np.maximum(A, B)),
        ("I((`CD4+` > 800) + (`CD4-` > 30))", np.sum([PLUS > 800, MINUS > 30], axis=0)),
    ],
)
@pytest.mark.parametrize("kind", [bool, "boolean", str, int])
def test_true_counts_as_1(term, expected, kind):
    covariates = problem_of(model(term, TABLE.astype({"a": kind, "b": kind}))).design.covariates
    assert covariates[:, 1].tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("I((smoke == 3) | a)", "holds labels, and never equals 3.*one of 'current'"),
        ("I((-9 != smoke) & a)", "holds labels"),
        ("I(smoke.isin([2, 3]) + a)", "holds labels, and never equals 2, 3"),
        ("I((g == '3') | a)", "holds numbers, and never equals '3'"),
        ("I(smoke + a)", "'smoke' holds categories"),
    ],
)
def test_a_label_is_not_its_code(term, message):
    smoke = pd.Categorical(["never", "former", "current"] * 20)
    with pytest.raises(bk.ModelError, match=message):
        model(term, TABLE.assign(smoke=smoke))


@pytest.mark.parametrize(("layout", "kind"), [("%Y%m%d", int), ("%Y%m%d", str), ("%F", str)])
def test_dates_are_subtracted_as_dates(layout, kind):
    born = pd.Series(pd.date_range("1950-01-01", periods=60, freq="100D"))
    days = 400 + np.arange(60) ** 2
    dates = {"born": born, "seen": born + pd.to_timedelta(days, "D")}
    table = TABLE.assign(**{name: x.dt.strftime(layout).astype(kind) for name, x in dates.items()})
    stated = model("I((seen - born).dt.days) + I(born > '1955-01-01')", table)
    expected = np.column_stack([days, born > "1955-01-01"])
    assert np.array_equal(problem_of(stated).design.covariates[:, 1:], expected)
    for term in ("I((seen - born) / 365.25)", "center(seen)"):
        with pytest.raises(bk.ModelError, match="'seen' holds dates"):
            model(term, table)


def test_the_year_can_be_cut_from_a_date_in_digits():
    years = 1950 + np.arange(60)
    stated = model("I(born // 10000 - 1900)", TABLE.assign(born=years * 10000 + 1231))
    assert problem_of(stated).design.covariates[:, 1].tolist() == (years - 1900).tolist()


def test_names_that_differ_only_in_signs_have_their_own_transforms():
    stated = model("center(`CD4+`) + center(`CD4-`)")
    centred = np.column_stack([PLUS - PLUS.mean(), MINUS - MINUS.mean()])
    assert problem_of(stated).design.covariates[:, 1:] == pytest.approx(centred)
    fit, means = bk.naive(stated, interval="wald"), {"CD4+": [PLUS.mean()], "CD4-": [MINUS.mean()]}
    predicted = fit.predict(means, exposure=0.0, scale="absolute").estimate.item()
    assert predicted == pytest.approx(fit.summary().estimate["Intercept"])


def test_an_interaction_is_held_to_the_limit(monkeypatch):
    monkeypatch.setitem(limits.LIMITS, "cells", 60 * 12)
    model("C(g) + C(h)")
    with pytest.raises(bk.DataError, match=r"C\(g\):C\(h\).*limit of 720 cells"):
        model("C(g) * C(h)")


def test_a_factor_with_many_levels_comes_with_advice(monkeypatch):
    monkeypatch.setattr(design, "_SLOW_WORK", 60 * 5**2)
    with pytest.warns(UserWarning, match="6 coefficients for 60 rows.*family='matched'"):
        model("C(h)")


def test_matching_names_goes_through_the_columns_once(monkeypatch):
    calls, key = [], columns._name_key
    monkeypatch.setattr(columns, "_name_key", lambda name: calls.append(name) or key(name))
    table = pd.DataFrame(np.zeros((1, 200))).add_prefix("V")
    assert all(columns.matching_columns(table, f"v{k}") == [k] for k in range(200))
    assert len(calls) == 400
    table.insert(0, "new", 1)
    assert columns.matching_columns(table, "v7") == [8]
