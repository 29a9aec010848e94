"""Text that is aligned, or as R's write.table leaves it."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import berkson as bk
from tests.data.files import clean_cohort, csv_text, read, with_cells

GAPS = with_cells(dose_gy={0: np.nan, 7: np.nan}, stratum={3: np.nan}, thyroiditis={9: np.nan})
SMALL = pd.DataFrame({"dose": [0.5, np.nan, 2.5], "age": [31, 45, 52], "note": np.nan})


@pytest.mark.parametrize("end", ["\n", " \n", "    \r\n"])
@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("options", [{}, {"separator": " "}])
def test_blank_cells_of_aligned_text_stay_in_their_columns(tmp_path, end, index, options):
    table = GAPS.replace("Iron", "Iron County")
    lines = table.to_string(index=index, na_rep="", float_format=str).split("\n")
    found = read(tmp_path, "".join(line + end for line in lines), **options)
    assert_frame_equal(found.iloc[:, int(index) :], table)


def test_single_spaces_may_hold_an_empty_cell(tmp_path):
    assert_frame_equal(read(tmp_path, csv_text(GAPS, sep=" ")), GAPS)


def test_a_final_space_does_not_make_up_for_a_blank_cell(tmp_path):
    with pytest.raises(bk.DataError, match=r"Line 3.*2 fields.*say NA"):
        read(tmp_path, "dose age  sex \n10.25 31 1 \n45 0 \n2.5 52 1 \n", separator=" ")


@pytest.mark.parametrize(
    "text",
    [
        '"dose" "age" "note"\n"1" 0.5 31 NA\n"2" NA 45 NA\n"3" 2.5 52 NA\n',
        '"dose" "age" "note"\n"1" 0,5 31 NA\n"2" NA 45 NA\n"3" 2,5 52 NA\n',
        '"dose" "age" "note"\n"1" 0.5 31 \n"2"  45 \n"3" 2.5 52 \n',
        '"dose" "age" "note"\n"A a" 0.5 31 NA\n"B" NA 45 NA\n"C" 2.5 52 NA\n',
        '"dose"\t"age"\t"note"\n"1"\t0.5\t31\t\n"2"\t\t45\t\n"3"\t2.5\t52\t\n',
        '"dose","age","note"\n"1",0.5,31,NA\n"2",NA,45,NA\n"3",2.5,52,NA\n',
        "dose\tage\tnote\n4\t0.5\t31\tNA\n9\tNA\t45\tNA\n11\t2.5\t52\tNA\n",
    ],
)
def test_r_leaves_the_row_names_out_of_the_header(tmp_path, text):
    assert_frame_equal(read(tmp_path, text).drop(columns="Unnamed: 0"), SMALL)


@pytest.mark.parametrize("separator", ["\t", " "])
def test_row_names_or_a_spare_separator_is_not_guessed(tmp_path, separator):
    text = SMALL.to_csv(sep=separator, index_label=False)
    with pytest.raises(bk.DataError, match=r"row\.names=FALSE"):
        read(tmp_path, text)
    assert_frame_equal(read(tmp_path, '""' + separator + text).iloc[:, 1:], SMALL)


def test_identifiers_are_not_taken_for_row_names(tmp_path):
    assert read(tmp_path, "id;dose\n1;0.5;\n2;0.7;\n").dose.tolist() == [0.5, 0.7]
    for text in ("id;dose\n1;0.5;31\n2;0.7;45\n", "k,dose\n1,0,5\n2,0,7\n"):
        with pytest.raises(bk.DataError, match="3 fields where the header has 2"):
            read(tmp_path, text)


def test_commas_between_fields_do_not_outweigh_decimal_commas(tmp_path):
    years = np.arange(60) * 1013 + 517
    text = csv_text(
        clean_cohort().assign(years=[f"{y:_}".replace("_", ".") for y in years]), decimal=","
    )
    with pytest.raises(bk.DataError, match=r"decimals or thousands: line 3 \('1.530'\)"):
        bk.Model("thyroiditis ~ years", read(tmp_path, text), bk.ExactExposure("dose_gy"))
    assert read(tmp_path, text, decimal=",").years.tolist() == years.tolist()
