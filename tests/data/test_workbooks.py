"""Cells of a worksheet that are not what they seem."""

import re
import zipfile

import openpyxl
import pytest
import xlwt
from pandas.testing import assert_frame_equal

import berkson as bk
from berkson.data import limits
from tests.cohorts import synthetic_model
from tests.data.files import clean_cohort, csv_text, read, with_cells
from tests.data.writers import BINARY


@pytest.fixture
def path(tmp_path):
    return tmp_path / "book.xlsx"


def edit_sheet(path, pattern, replacement):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, re.sub(pattern, replacement, content))


@pytest.mark.parametrize(
    "error", ["#REF!", "#DIV/0!", "#NAME?", "#WERT!", "#NV", "Err:502", "####"]
)
@pytest.mark.parametrize("name", ["stratum", "female", "gsd", "thyroiditis"])
def test_an_error_is_never_a_value(tmp_path, path, error, name):
    cohort = clean_cohort().replace({"female": {0: "m", 1: "f"}})
    cohort = with_cells(cohort, **{name: {4: error}})
    cohort.to_excel(path, index=False)
    for table in (cohort, bk.read_table(path), read(tmp_path, csv_text(cohort))):
        with pytest.raises(bk.DataError, match=rf"'{name}' holds spreadsheet errors: .*[46] \("):
            synthetic_model(table)
    assert bk.read_table(path, missing_values=[error])[name].isna().sum() == 1


def test_a_formula_without_a_value_is_not_empty(path):
    with_cells(gsd={2: "=1+1.5"}).to_excel(path, index=False)
    unsaved = r"'gsd' has formulas.*sheet row 4 .*recalculate"
    with pytest.raises(bk.DataError, match=unsaved):
        bk.Model("female ~ gsd", bk.read_table(path), bk.ExactExposure("dose_gy"), missing="drop")
    edit_sheet(path, rb"</f><v ?/>|</f><v></v>", b"</f><v>0</v>")  # as XlsxWriter leaves it
    with pytest.raises(bk.DataError, match=unsaved):
        synthetic_model(bk.read_table(path))
    edit_sheet(path, rb' fullCalcOnLoad="1"', b"")  # as Excel saves a true 0
    assert bk.read_table(path).gsd[2] == 0
    edit_sheet(path, rb"><f>1\+1.5</f><v>0</v>", b' t="str"><f>""</f><v></v>')
    assert bk.read_table(path).gsd.isna().sum() == 1


def test_a_merged_cell_belongs_to_each_of_its_rows(path):
    cohort = clean_cohort().sort_values("stratum", ignore_index=True)
    cohort.set_index(["stratum", "female"]).to_excel(path)
    assert len(openpyxl.load_workbook(path).active.merged_cells.ranges) == 3
    assert_frame_equal(bk.read_table(path)[cohort.columns], cohort)


def test_the_cells_of_an_old_workbook(tmp_path):
    book = xlwt.Workbook()
    book.add_sheet("notes").write(0, 0, "Doses in gray")
    sheet = book.add_sheet("cohort")
    for j, name in enumerate(["town", "code", "dose"]):
        sheet.write(0, j, name)
    sheet.write_merge(1, 2, 0, 0, "Iron")
    for i in (1, 2):
        sheet.write(i, 1, i, xlwt.easyxf(num_format_str="00"))
    sheet.write(1, 2, 0.5)
    sheet.row(2).set_cell_error(2, "#REF!")
    book.save(tmp_path / "book.xls")
    found = bk.read_table(tmp_path / "book.xls").to_numpy().tolist()
    assert found == [["Iron", "01", 0.5], ["Iron", "02", "#REF!"]]


def test_formatting_far_from_the_table_does_not_count_to_its_size(path, monkeypatch):
    BINARY["xlsx"](clean_cohort(), path)
    book = openpyxl.load_workbook(path)
    book.active.cell(5000, 200).font = openpyxl.styles.Font(bold=True)
    book.save(path)
    monkeypatch.setattr(limits, "LIMITS", {**limits.LIMITS, "rows": 70, "columns": 9, "cells": 700})
    assert_frame_equal(bk.read_table(path), clean_cohort())
