import gzip
import sys

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

import berkson as bk
from berkson.data import limits
from berkson.models.exposures.reconstructed.cohort import cohort_of
from berkson.models.model import problem_of
from tests.cohorts import nevada_dose, synthetic_model
from tests.data.files import assert_same_model, clean_cohort, with_cells

WRITERS = {
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "parquet": lambda table, path: table.to_parquet(path),
    "dta": lambda table, path: table.to_stata(path, write_index=False, version=118),
    "old.dta": lambda table, path: table.to_stata(path, write_index=False, version=114),
    "sav": pyreadstat.write_sav,
    "zsav": lambda table, path: pyreadstat.write_sav(table, path, compress=True),
    "xpt": pyreadstat.write_xport,
}


def written(folder, kind, table=None):
    path = folder / f"cohort.{kind}"
    WRITERS[kind](clean_cohort() if table is None else table, path)
    return path


@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_gives_the_same_model_whatever_its_name(tmp_path, kind):
    cohort = clean_cohort().replace({"Iron": "01", "Graham": "1", "Lincoln": "2"})
    cohort.loc[5, ["dose_gy", "gsd", "stratum"]] = 0, np.nan, ""
    path = written(tmp_path, kind, cohort)
    packed = tmp_path / "misnamed.csv"
    packed.write_bytes(gzip.compress(path.read_bytes()))
    for file in (path, packed):
        assert_same_model(synthetic_model(bk.read_table(file)), synthetic_model(cohort))


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_cut_short_is_refused(tmp_path, kind):
    path = written(tmp_path, kind)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4 + 1])
    with pytest.raises(bk.DataError, match="damaged or cut short"):
        bk.read_table(path)


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize(("unit", "size"), [("rows", 50), ("columns", 6)])
def test_limits(tmp_path, monkeypatch, kind, unit, size):
    path = written(tmp_path, kind)
    monkeypatch.setitem(limits.LIMITS, unit, size)
    with pytest.raises(bk.DataError, match=f"limit of {size} {unit}"):
        bk.read_table(path)


@pytest.mark.parametrize("kind", ["xlsx", "parquet"])
def test_the_size_limit_is_on_the_expanded_file(tmp_path, monkeypatch, kind):
    path = written(tmp_path, kind, clean_cohort().assign(note="x" * 20_000))
    assert path.stat().st_size < 20_000
    monkeypatch.setitem(limits.LIMITS, "bytes", 30_000)
    with pytest.raises(bk.DataError, match="limit of 30,000 bytes"):
        bk.read_table(path)


@pytest.mark.parametrize(("kind", "library"), [("xlsx", "openpyxl"), ("dta", "pyreadstat")])
def test_a_missing_library_is_named(tmp_path, monkeypatch, kind, library):
    path = written(tmp_path, kind)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(bk.DataError, match=f"pip install {library}"):
        bk.read_table(path)


def test_value_labels(tmp_path):
    cohort, path = clean_cohort(), tmp_path / "cohort.sav"
    coded = cohort.assign(thyroiditis=2 - cohort.thyroiditis, diet=[1, 2, 3] * 20, age=range(60))
    coded["reversed"] = 1 - cohort.thyroiditis
    labels = {
        "thyroiditis": {1: "Yes", 2: "No"},
        "reversed": {0: "case", 1: "control"},
        "female": {0: "male", 1: "female"},
        "diet": {1: "none", 2: "goat", 3: "cow"},
        "age": {0: "newborn"},
    }
    pyreadstat.write_sav(coded, path, variable_value_labels=labels, missing_ranges={"age": [59]})
    table = bk.read_table(path)
    assert_same_model(synthetic_model(table))
    model = bk.Model("reversed ~ diet + age", table, nevada_dose(), missing="drop")
    assert problem_of(model).design.coefficients == (
        "Intercept",
        "diet[T.goat]",
        "diet[T.cow]",
        "age",
    )
    assert cohort_of(problem_of(model)).outcome.tolist() == cohort.thyroiditis[:59].tolist()
    with pytest.raises(bk.DataError, match=r"'age' has missing values: record 60 "):
        synthetic_model(table, "thyroiditis ~ age")


def workbook(folder, **sheets):
    path = folder / "book.xlsx"
    with pd.ExcelWriter(path) as writer:
        for name, table in sheets.items():
            table.to_excel(writer, sheet_name=name, index=False, startrow=2, startcol=1)
            writer.sheets[name]["A1"] = "A title"
    return path


def test_the_one_sheet_with_a_table_is_found(tmp_path):
    notes = pd.DataFrame({"Notes": ["Exported by hand", "Doses in mGy"]})
    path = workbook(tmp_path, notes=notes, cohort=clean_cohort())
    assert_frame_equal(bk.read_table(path), clean_cohort())


def test_two_tables_need_the_option(tmp_path):
    path = workbook(tmp_path, old=clean_cohort()[:30], new=clean_cohort())
    with pytest.raises(bk.DataError, match=r"'old', 'new'. Give sheet="):
        bk.read_table(path)
    assert len(bk.read_table(path, sheet="New")) == 60
    with pytest.raises(bk.DataError, match="no sheet 'newer'"):
        bk.read_table(path, sheet="newer")


def test_messages_give_the_row_in_the_sheet(tmp_path):
    path = workbook(tmp_path, cohort=with_cells(dose_gy={6: "#DIV/0!"}))
    with pytest.raises(bk.DataError, match=r"sheet row 10 \('#DIV/0!'\)"):
        synthetic_model(bk.read_table(path))


def test_numbers_as_text_among_true_numbers(tmp_path):
    cohort = with_cells(gsd={0: 1.234, 1: 2.5})
    path = workbook(tmp_path, cohort=with_cells(cohort, gsd={1: "2,5"}))
    assert_frame_equal(bk.read_table(path), cohort)


def test_a_label_is_what_the_sheet_shows(tmp_path):
    book = openpyxl.Workbook()
    for row in (["stratum", "dose"], [1, 0.5], [1, 0.7]):
        book.active.append(row)
    book.active["A2"].number_format = "00"
    book.save(tmp_path / "book.xlsx")
    assert bk.read_table(tmp_path / "book.xlsx").stratum.tolist() == ["01", 1]
