"""Warnings about assumptions that the data contradict."""

import re
import subprocess
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import berkson as bk
from berkson.models.exposures.contradictions.evidence import correlation
from tests.cohorts import nevada_dose
from tests.doubts import KINDS
from tests.models import contradicted as designs
from tests.models.contradicted import BROKEN, PILE, SOUND, SYSTEMATIC, TRACKS
from tests.monte_carlo import FALSE_ALARM_RATE

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def doubts(table, exposure):
    return exposure._measure(table).contradictions(exposure._name)


def kinds(table, exposure):
    found = doubts(table, exposure)
    return [kind for text in found for kind, words in KINDS.items() if re.search(words, text)]


def warned(design, rows, studies, kind=None):
    rng = np.random.default_rng(rows)
    found = (kinds(*design(rng, rows)) for _ in range(studies))
    return sum(kind in each if kind else bool(each) for each in found)


def most(studies, rate):
    return stats.binom.isf(FALSE_ALARM_RATE, studies, rate)


@pytest.mark.parametrize("name", SOUND)
def test_sound_data_are_seldom_doubted(name):
    assert warned(SOUND[name], 40, 10) + warned(SOUND[name], 600, 15) <= most(25, 0.01)


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_assumption_is_found(name):
    design, kind = BROKEN[name]
    assert 10 - warned(design, 1000, 10, kind) <= most(10, 0.01)


@pytest.mark.calibration
@pytest.mark.parametrize("name", [*SOUND, *BROKEN])
def test_rates(name):
    design, kind = BROKEN.get(name) or (SOUND[name], None)
    studies = 200 if kind else 500
    counts = [warned(design, rows, studies, kind) for rows in (30, 200, 2000)]
    print(f"\n{name}: 30, 200, 2,000 rows:", *(f"{count / studies:.1%}" for count in counts))
    if kind:
        assert studies - counts[-1] <= most(studies, 0.01)
    else:
        assert max(counts) <= most(studies, 0.01)


@pytest.mark.parametrize(
    "design",
    [
        partial(designs.doses, slope=0.02),
        partial(designs.row_sds, slope=0.02),
        partial(designs.validated, shift=0.05, scale=1.02),
        partial(designs.replicated, shift=0.05, scale=1.04),
        partial(designs.censored, limits=(0.01,)),
    ],
)
def test_a_trivial_departure_in_a_large_study_is_let_pass(design):
    assert doubts(*design(np.random.default_rng(0), 100_000)) == []


def test_the_correlation_is_pearsons_and_its_test_no_bolder():
    first, second = np.random.default_rng(0).normal(size=(2, 50, 30))
    ratios = []
    for a, b in zip(first, second + first / 2, strict=True):
        found, expected = correlation(a - a.mean(), b - b.mean(), 1), stats.pearsonr(a, b)
        assert found.size == pytest.approx(expected.statistic)
        ratios.append(found.p_value / expected.pvalue)
    assert min(ratios) == pytest.approx(1)
    assert max(ratios) > 2


def test_the_gsd_is_free_to_track_dose_without_classical_error():
    table, dose = designs.doses(np.random.default_rng(0), 1000, slope=-0.3)
    assert "fix classical_share" in doubts(table, dose)[0]
    assert "classical_share" not in doubts(table, replace(dose, classical_share=0.4))[0]
    assert doubts(table, replace(dose, classical_share=0)) == []


def test_the_unexposed_are_no_pile():
    table, dose = designs.doses(np.random.default_rng(0), 1000)
    table.loc[:400, "dose"] = 0
    assert doubts(table, dose) == []


def test_a_large_lowest_group_is_no_pile():
    rng = np.random.default_rng(0)
    dose = np.repeat(np.sort(rng.lognormal(size=30)), [500] + [20] * 29)
    assert doubts(pd.DataFrame({"d": dose}), bk.ReconstructedDose("d", gsd=2)) == []


def test_a_stratum_that_was_assigned_one_low_dose_is_no_pile():
    table, dose = designs.doses(np.random.default_rng(0), 1000)
    table.loc[table.s < 2, "dose"] = table.dose.min() / 2
    assert doubts(table, dose) == []
    assert kinds(table.assign(s=table.s // 3), replace(dose, classical_share=0)) == [PILE]


def test_the_synthetic_cohort_is_sound():
    assert doubts(bk.synthetic_cohort(seed=6), nevada_dose()) == []


def test_every_classical_error_is_checked_given_its_own_covariates():
    rng = np.random.default_rng(0)
    broken, _ = designs.row_sds(rng, 500, shape="skewed", slope=0.5)
    sound, _ = designs.row_sds(rng, 500, by_covariate=0.7)
    for exposure, on_sound in [
        (bk.ClassicalError("w", sd="se"), [TRACKS]),
        (bk.ClassicalError("w", sd="se", exposure=bk.GridDistribution()), [TRACKS]),
        (bk.ClassicalError("w", sd="se", exposure=bk.GridDistribution(reverse="z")), []),
        (bk.BerksonError("w", sd=1, classical_sd="se", exposure="~ z"), []),
    ]:
        assert kinds(broken, exposure) == [TRACKS]
        assert kinds(sound, exposure) == on_sound
    assert doubts(broken, bk.BerksonError("w", sd="se")) == []


def test_a_multiplicative_error_is_checked_on_the_log_scale():
    rng = np.random.default_rng(0)
    for design, shift, expected in [
        (designs.validated, 0, []),
        (designs.validated, 0.5, [SYSTEMATIC]),
        (designs.replicated, 0, []),
        (designs.replicated, 0.5, [SYSTEMATIC]),
    ]:
        table, exposure = design(rng, 2000, shift=shift)
        assert kinds(np.exp(table), replace(exposure, multiplicative=True)) == expected


def test_the_figures_in_a_warning_are_its_remedy():
    rng = np.random.default_rng(0)
    table, exposure = designs.validated(rng, 1000, shift=1, scale=0.6)
    (text,) = doubts(table, exposure)
    intercept, scale = map(float, re.search(r"w averages (\S+) (\S+) \* gold", text).groups())
    line = stats.linregress(*table.dropna()[["gold", "w"]].to_numpy().T)
    assert (intercept, scale) == pytest.approx((line.intercept, line.slope), rel=1e-3)
    assert doubts(table.assign(w=(table.w - intercept) / scale), exposure) == []

    table, exposure = designs.replicated(rng, 1000, shift=-1)
    (text,) = doubts(table, exposure)
    shift = float(re.search(r"'w2' averages (\S+) less than 'w1'", text)[1])
    assert shift == pytest.approx((table.w1 - table.w2).mean(), rel=1e-2)
    assert doubts(table.assign(w2=table.w2 + shift), exposure) == []


def test_no_figure_rests_on_a_few_people():
    table, exposure = designs.validated(np.random.default_rng(0), 200, shift=50)
    rows = table.dropna().sort_values("w").index[::7]  # from the whole range of readings
    assert rows.size >= 10
    for count, expected in [(9, []), (10, [SYSTEMATIC])]:
        assert kinds(table.assign(gold=table.gold[rows[:count]]), exposure) == expected
    for count, expected in [(9, []), (10, [PILE])]:
        readings = pd.DataFrame({"w": np.r_[np.zeros(count), np.arange(1.0, 30)]})
        assert kinds(readings, bk.ClassicalError("w", sd=1)) == expected


@pytest.mark.parametrize("unit", [1e-100, 1, 1e100])
def test_degenerate_data_raise_nothing(unit):
    rng, checked = np.random.default_rng(0), 0
    for rows in (3, 12, 40):
        x = rng.lognormal(size=rows)
        pool = [x, 2 * x, x + 1, np.ones(rows), 1.0 + (x > 1), np.where(x == x[0], x, np.nan)]
        for _ in range(8):
            table = unit * pd.DataFrame({name: pool[rng.integers(6)] for name in "abc"})
            table = table.assign(gsd=1 + pool[rng.integers(5)], alone=np.arange(rows))
            for exposure in [
                bk.ClassicalError(["a", "b"], true="c", sd=unit),
                bk.ClassicalError("a", sd="b", exposure="~ gsd"),
                bk.ReconstructedDose("a", gsd="gsd", classical_share=1),
                bk.ReconstructedDose("a", gsd="gsd", stratum="alone", classical_share=1),
            ]:
                try:
                    measured = exposure._measure(table)
                except (bk.DataError, bk.ModelError):
                    continue
                checked += 1
                assert not re.search(r"\b(nan|inf)\b", " ".join(measured.contradictions("a")))
    assert checked > 40


def test_a_fit_warns_and_its_remedy_works():
    rng = np.random.default_rng(0)
    x = rng.lognormal(0, 0.8, 2000)
    table = pd.DataFrame({"se": 0.1 + 0.5 * x, "y": rng.normal(x)})
    table["w"] = rng.normal(x, table.se)

    def slope(sd):
        model = bk.Model("y ~ 1", table, bk.ClassicalError("w", sd=sd), family="gaussian")
        bk.naive(model)  # which assumes none of this
        return bk.regression_calibration(model, bootstrap=0).summary().loc["slope", "estimate"]

    with pytest.warns(bk.FitWarning, match="SD in 'se' rises with the value of 'w'") as caught:
        biased = slope("se")
    one_sd = float(re.search(r"root mean square of ([\d.]+)\.", str(caught[0].message))[1])
    moments = np.cov(table.w, table.y)[0, 1] / (table.w.var() - np.mean(table.se**2))
    assert slope(one_sd) == pytest.approx(moments, rel=0.01)  # the SD has three digits
    assert biased > 1.5 * moments


def test_the_checks_load_nothing_slow():
    folder = "berkson.models.exposures.contradictions"
    code = (
        f"import sys, {folder}.classical, {folder}.doses\n"
        "assert not {'scipy.stats', 'pymc'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
