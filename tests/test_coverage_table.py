"""The script behind docs/coverage.md, and a reduced run of it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.coverage import run, table
from benchmarks.coverage.designs import DESIGNS
from berkson.fit.mcmc.samplers import SAMPLERS
from berkson.fit.mcmc.settings import choose_sampler
from berkson.models.model import problem_of
from berkson.studies.truth import example_model
from tests.doubts import KINDS
from tests.monte_carlo import FALSE_ALARM_RATE

REDUCED = 25


def judged(analysis, covered, warned=0, failed=0):
    """Return the row of 100 fits of a theta of 2, of which so many cover, warn and fail."""
    fit = np.arange(100)
    fits = pd.DataFrame({"lower": np.where(fit < covered, 1.0, 2.5), "upper": 4.0, "estimate": 3.0})
    fits = fits.assign(analysis=DESIGNS["cox"].analyses[analysis].title, warned=fit < warned)
    fits["status"] = np.where(fit < 100 - failed, "ok", "failed")
    [row] = table.summarise("cox", fits)
    return row


@pytest.mark.parametrize(
    ("fits", "meets"),
    [
        ((0, 92), True),
        ((0, 98), True),
        ((0, 91, 100), False),
        ((0, 99), False),
        ((0, 76, 0, 20), False),
        ((1, 90), True),
        ((1, 89, 89), False),
        ((1, 20, 90), True),
        ((1, 0, 0, 100), False),
    ],
)
def test_the_bar(fits, meets):
    assert judged(*fits).meets_bar == meets


def test_a_partial_run_changes_only_its_own_rows(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(f"above\n{table.START}\n{table.END}\nbelow\n")
    first = {name: table.lines(name, [judged(0, 95)]) for name in ("paper-null", "paper")}
    table.update(page, first)
    table.update(page, {"paper": table.lines("paper", [judged(1, 40, 8, 20)])})
    lines = page.read_text().splitlines()
    assert (lines[0], lines[-1]) == ("above", "below")
    assert [line for line in lines if line.startswith("| paper")] == [
        "| paper | calibration, profile | 80 of 100 | +1.00 | 50.0% | 2.25 | 10.0% | **misses** |",
        *first["paper-null"],
    ]


def test_no_design_shares_a_seed_or_needs_nuts():
    assert len({design.seed for design in DESIGNS.values()}) == len(DESIGNS)
    for design in DESIGNS.values():
        models = design.cohort(np.random.default_rng(0))
        for analysis in design.analyses:
            problem = problem_of(example_model(models[analysis.model]))
            if analysis.method == "sample":
                assert choose_sampler(SAMPLERS, problem, "auto").title != "NUTS"


def test_only_doubts_about_the_length_of_a_run_are_not_counted():
    short = f"{KINDS['short chains']}|{KINDS['a short bootstrap']}"
    assert set(run._ABOUT_RUN_LENGTH.pattern.split("|")) <= set(short.split("|"))


@pytest.mark.slow
def test_the_recommended_methods_cover(tmp_path):
    """Fail only if a coverage within the bar would hardly ever give such a count."""

    def require_plausible(covered, count, name):
        low, high = (stats.binom(count, each) for each in table.RECOMMENDED_COVERS)
        tail = FALSE_ALARM_RATE / (len(DESIGNS) + 1)
        assert low.ppf(tail) <= covered <= high.isf(tail), name

    total = 0
    for name, design in DESIGNS.items():
        titles = [design.analyses[0].title]
        fits = [run.fit_cohort(name, *each, tmp_path, titles) for each in run.cohorts(REDUCED)]
        [row] = table.summarise(name, pd.concat(fits))
        assert row.fits == REDUCED, name
        require_plausible(covered := round(row.coverage * row.fits), REDUCED, name)
        total += covered
    require_plausible(total, REDUCED * len(DESIGNS), "all together")
