import numpy as np
import pandas as pd
import pyreadstat
import pytest

import berkson as bk
from berkson.models.model import problem_of
from tests.data.files import clean_cohort, csv_text, read

DATES = pd.Series(pd.date_range("1989-01-03", periods=12, freq="47D").repeat(5))
DOSE = bk.ExactExposure("dose_gy")
SPELLINGS = ["%F", "%F %T", "%FT%TZ", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d.%m.%y", "%Y/%m/%d"]
SPELLINGS += ["%d%b%Y", "%d%b%Y:%T", "%d-%b-%y", "%B %d, %Y", "%A, %d %B %Y", "%b-%y"]
SPELLINGS += ["%d%m%Y", "%m%d%Y", "%Y%m%d", "%d%m%y", "%Y年%m月%d日", "%d. März %Y"]


def assert_refused(table):
    with pytest.raises(bk.DataError, match="'exit' holds dates"):
        bk.Model("thyroiditis ~ 1", table, DOSE, family="cox", time="exit")
    with pytest.raises(bk.DataError, match="'exit' holds dates"):
        bk.Model("thyroiditis ~ exit", table, DOSE)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_dates_are_neither_times_nor_categories(tmp_path, spelling):
    table = clean_cohort().assign(exit=DATES.dt.strftime(spelling))
    assert_refused(table)
    table = read(tmp_path, csv_text(table))
    assert_refused(table)
    as_asked = bk.Model("thyroiditis ~ C(exit)", table, DOSE)
    assert len(problem_of(as_asked).design.coefficients) == 12


@pytest.mark.parametrize(
    "dates", [DATES, DATES.dt.date, DATES.dt.to_period("D"), DATES.dt.strftime("%d%m%Y").map(float)]
)
def test_dates_of_any_type(dates):
    assert_refused(clean_cohort().assign(exit=dates))


@pytest.mark.parametrize("display", ["DATE9.", "MMDDYY8.", "WORDDATE18.", "E8601DA10."])
def test_the_date_formats_of_sas(tmp_path, display):
    table = clean_cohort().assign(exit=(DATES - pd.Timestamp("1960-01-01")).dt.days)
    pyreadstat.write_xport(table, tmp_path / "c.xpt", variable_format={"exit": display})
    assert pd.to_datetime(bk.read_table(tmp_path / "c.xpt").exit).tolist() == DATES.tolist()


@pytest.mark.parametrize(
    ("values", "coefficients"),
    [
        (["1990-94", "1995-99", "2000-04"], 3),
        (["1.2.10", "1.2.11", "2.1.10"], 3),
        (["10 to 19", "20 to 29", "30 to 39"], 3),
        ([100_110, 100_825, 101_130], 2),
        ([1_012_000, 2_340_551, 19_900_145], 2),
    ],
)
def test_what_only_resembles_dates_is_kept(values, coefficients):
    model = bk.Model("thyroiditis ~ x", clean_cohort().assign(x=np.resize(values, 60)), DOSE)
    assert len(problem_of(model).design.coefficients) == coefficients


def test_a_calculation_never_guesses_the_order_of_day_and_month():
    table = clean_cohort().assign(exit=DATES.dt.strftime("%d/%m/%Y"))
    with pytest.raises(bk.DataError, match=r"order of day.*'03/01/1989'"):
        bk.Model("thyroiditis ~ I(exit.dt.year)", table, DOSE)
