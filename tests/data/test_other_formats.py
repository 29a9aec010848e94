import gzip
import sys
from pathlib import Path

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
from tests.data.writers import BINARY as WRITERS

SAMPLES = Path(__file__).parent / "samples"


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


@pytest.mark.parametrize(
    ("kind", "library"),
    [("xlsx", "openpyxl"), ("xls", "xlrd"), ("rds", "rdata"), ("sav", "pyreadstat")],
)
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


def test_stata_needs_no_further_library(tmp_path, monkeypatch):
    cohort = clean_cohort().replace("Iron", "Киев")
    path = written(
        tmp_path, "old.dta", cohort.replace("Киев", "Киев".encode("cp1251").decode("latin-1"))
    )
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    assert_frame_equal(bk.read_table(path, encoding="cp1251"), cohort)


def test_a_stata_year_and_whole_numbers_with_gaps_stay_numbers(tmp_path):
    table = pd.DataFrame(
        {"year": pd.to_datetime(["1950", "1961"]), "n": pd.array([3, None], "Int8")}
    )
    table.to_stata(tmp_path / "c.dta", convert_dates={"year": "ty"}, write_index=False)
    found = bk.read_table(tmp_path / "c.dta")
    assert (found.year.tolist(), repr(found.n[0])) == ([1950, 1961], "3")


@pytest.mark.parametrize("kind", ["dta", "parquet", "sav", "xlsx"])
@pytest.mark.parametrize("code", [99.9, 999_999_999])
def test_a_missing_code_in_single_precision(tmp_path, kind, code):
    path = written(tmp_path, kind, pd.DataFrame({"dose": np.float32([0.5, code, 99.91]), "k": 1}))
    assert bk.read_table(path, missing_values=[code]).dose.isna().tolist() == [False, True, False]


def test_long_whole_numbers_are_not_rounded_to_a_missing_code(tmp_path):
    path = written(tmp_path, "sav", pd.DataFrame({"id": [999_999_998, 999_999_999]}))
    assert bk.read_table(path, missing_values=[999_999_999]).id.isna().tolist() == [False, True]


@pytest.mark.parametrize("kind", ["dta", "sav"])
@pytest.mark.parametrize("mark", [-9, "Refused"])
def test_a_missing_code_with_a_label(tmp_path, kind, mark):
    labels = {"smoke": {1: "never", 2: "current", -9: "Refused"}, "age": {-9: "Refused"}}
    path = tmp_path / f"c.{kind}"
    WRITERS[kind](pd.DataFrame({"smoke": [2, -9, 1], "age": [31, 45, -9]}), path, labels)
    table = bk.read_table(path, missing_values=[mark])
    assert table.smoke.dropna().to_dict() == {0: "current", 2: "never"}
    assert table.age.dropna().tolist() == [31, 45]


def test_categories_of_whole_numbers_stay_categories(tmp_path):
    cohort = clean_cohort().assign(region=pd.Categorical([None, 3, 1, 2] * 15))
    table = bk.read_table(written(tmp_path, "parquet", cohort))
    model = bk.Model("thyroiditis ~ region", table, nevada_dose(), missing="drop")
    assert problem_of(model).design.coefficients[1:] == ("region[T.2]", "region[T.3]")


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_with_two_data_sets(tmp_path, version):
    tables = {"DOSES": clean_cohort()[["gsd", "dose_gy"]], "TOWNS": clean_cohort()[["stratum"]][:9]}
    path, parts = tmp_path / "library.xpt", []
    for name, table in tables.items():
        pyreadstat.write_xport(table, path, table_name=name, file_format_version=version)
        parts.append(path.read_bytes()[240 if parts else 0 :])  # one header for the library
    path.write_bytes(b"".join(parts))
    with pytest.raises(bk.DataError, match=r"'DOSES', 'TOWNS'. Give sheet="):
        bk.read_table(path)
    for name, table in tables.items():
        assert_frame_equal(bk.read_table(path, sheet=name), table)


@pytest.mark.parametrize(("name", "sheet"), [("tibble.rds", None), ("two.RData", "cohort")])
def test_the_classes_of_r(name, sheet):
    table = bk.read_table(SAMPLES / name, sheet=sheet, missing_values=[-9])
    assert {name: values.dropna().to_dict() for name, values in table.items()} == {
        "dose": {0: 0.5, 2: 2.25, 3: 0},
        "n": {0: 1, 2: 3, 3: 4},
        "place": {0: "Gävle", 2: "01"},
        "diet": {0: "goat", 2: "cow", 3: "goat"},
        "grade": {0: "3", 1: "1", 2: "2", 3: "1"},
        "flag": {0: True, 2: False, 3: True},
        "born": {0: pd.Timestamp(1950, 2, 1), 2: pd.Timestamp(1990, 12, 31), 3: pd.Timestamp(0)},
        "seen": {0: pd.Timestamp(2001, 2, 3, 4, 5, 6)},
        "days": {0: 18231, 2: 3288, 3: 10957},
        "smoke": {0: "never", 1: "current"},
        "id": {0: 1, 1: 2, 2: 3, 3: 2**53 + 1},
        "V.1": {0: 0.5, 1: 1, 2: 1.5, 3: 2},
        "V.2": {0: 2.5, 1: 3, 2: 3.5, 3: 4},
    }
    assert table.diet.cat.categories.tolist() == ["none", "goat", "cow"]


def test_a_workspace_with_two_data_frames_needs_the_option():
    with pytest.raises(bk.DataError, match=r"'cohort', 'ranges'. Give sheet="):
        bk.read_table(SAMPLES / "two.RData")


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
