import gzip

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import berkson as bk
from berkson.data import limits
from berkson.models.exposures.reconstructed.cohort import doses_of
from berkson.models.model import problem_of
from tests.cohorts import synthetic_model
from tests.data.files import assert_same_model, clean_cohort, csv_text, read, with_cells

CLEAN = csv_text()
HEADER, *ROWS = CLEAN.splitlines()


def lines(*parts):
    return "\n".join(parts) + "\n"


def grouped(thousands, decimal):
    cohort = clean_cohort()
    assert (cohort.dose_gy > 1000).any()
    marks = str.maketrans({",": thousands, ".": decimal})
    cohort["dose_gy"] = [f"{dose:,.2f}".translate(marks) for dose in cohort.dose_gy]
    return csv_text(cohort, sep=";" if decimal == "," else ",", decimal=decimal)


SAME_TABLE = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 9),
    "no final line end": CLEAN.rstrip(),
    "tabs": csv_text(sep="\t"),
    "bars": csv_text(sep="|"),
    "excel unicode text": csv_text(sep="\t").encode("utf-16"),
    "decimal commas": csv_text(sep=";", decimal=","),
    "quoted decimal commas": csv_text(decimal=","),
    "thousands commas": grouped(",", "."),
    "thousands points": grouped(".", ","),
    "thousands spaces": grouped("\u202f", ","),
    "thousands apostrophes": grouped("\u2019", "."),
    "exponents": csv_text(float_format="%.10E"),
    "all quoted": csv_text(quoting=1),
    "spaces before quotes": csv_text(quoting=1).replace(",", ", "),
    "stray spaces": CLEAN.replace(",", " ,\xa0"),
    "padding": CLEAN.replace("Iron", "Iron\0"),
    "title": lines("Thyroid study, 2007,,,,,", ",,,,,,", HEADER, *ROWS),
    "title with a lone quote": lines('"Thyroid study', "", HEADER, *ROWS),
    "export details": lines("# Exported: 2015-10-20", "Rows:,60", HEADER, *ROWS),
    "group headings": lines("Person,,Dosimetry,,,,Outcome", HEADER, *ROWS),
    "sep line": "sep=;\n" + csv_text(sep=";"),
    "code fence": lines("```csv", HEADER, *ROWS, "```"),
    "empty rows": lines(HEADER, "", *ROWS[:5], ",,,,,,", "   ", *ROWS[5:], "", ",,,,,,"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators below the header": lines(HEADER, *(row + "," for row in ROWS)),
}


@pytest.mark.parametrize("name", SAME_TABLE)
def test_the_same_table_however_it_is_written(tmp_path, name):
    assert_frame_equal(read(tmp_path, SAME_TABLE[name]), clean_cohort(), check_exact=True)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ('"";"a";"b"\n"r1";"x";NA\n"r2";"y";3\n', ["Unnamed: 0", "a", "b"]),
        ('"";"a";"b";"c"\n"r1";"x";"y";2\n', ["Unnamed: 0", "a", "b", "c"]),
        ("Title\nid,1,2,3\nA,0.1,0.2,0.3\n", ["id", "1", "2", "3"]),
        ("Title\nstratum,rho\nA,0.5\nB,see note\n", ["stratum", "rho"]),
    ],
)
def test_the_header_is_found(tmp_path, text, names):
    assert read(tmp_path, text).columns.tolist() == names


def test_long_columns_keep_every_digit(tmp_path):
    cohort = bk.synthetic_cohort(500, seed=1)
    cohort.loc[3, "dose_gy"] = np.nan
    assert_frame_equal(read(tmp_path, csv_text(cohort)), cohort, check_exact=True)


def test_a_western_code_page_is_read_with_a_warning(tmp_path):
    cohort = clean_cohort().replace("Iron", "Gävle")
    with pytest.warns(UserWarning, match="read as cp1252"):
        assert_frame_equal(read(tmp_path, csv_text(cohort).encode("cp1252")), cohort)


@pytest.mark.parametrize(
    ("place", "encoding"),
    [("Гомель", "cp1251"), ("広島市", "cp932"), ("广东省", "gbk"), ("서울", "cp949")],
)
def test_other_code_pages_are_not_guessed(tmp_path, place, encoding):
    cohort = clean_cohort().replace("Iron", place)
    content = csv_text(cohort).encode(encoding)
    with pytest.warns(UserWarning, match=f"'{place}' in {encoding}"):
        table = read(tmp_path, content)
    with pytest.raises(bk.DataError, match=r"'stratum' has labels in an unknown enc.*--encoding"):
        synthetic_model(table)
    unused = {"stratum": None, "correlation": 0.3}
    assert_same_model(synthetic_model(table, **unused), synthetic_model(cohort, **unused))
    assert_frame_equal(read(tmp_path, content, encoding=encoding), cohort)


def test_a_foreign_byte_does_not_split_a_stratum(tmp_path):
    content = csv_text(clean_cohort().replace("Iron", "Gävle")).encode()
    with pytest.warns(UserWarning, match="unread"):
        table = read(tmp_path, content.replace("ä".encode(), b"\xe4", 1))
    with pytest.raises(bk.DataError, match=r"unknown encoding: line 2 \("):
        synthetic_model(table)


@pytest.mark.parametrize(
    "strata",
    [("01", "1", "2"), ("1.1", "1.10", "1.2"), ("EU", "NA", "SA"), ("1E1", "1E2", "None")],
)
def test_strata_stay_labels(tmp_path, strata):
    cohort = clean_cohort().replace(dict(zip(("Iron", "Graham", "Lincoln"), strata, strict=True)))
    model = synthetic_model(read(tmp_path, csv_text(cohort)))
    assert doses_of(problem_of(model)).strata == strata
    assert ("NA is taken as a stratum" in repr(model)) == ("NA" in strata)


@pytest.mark.parametrize("mark", ["", "NA", ".", ".a", "n/a", "NaN", "#N/A", "NULL"])
def test_missing_marks_in_a_numeric_column(tmp_path, mark):
    table = read(tmp_path, csv_text(with_cells(gsd={4: mark})))
    assert_frame_equal(table, with_cells(gsd={4: np.nan}))


def test_stated_missing_values(tmp_path):
    text = csv_text(with_cells(gsd={1: "-9.0", 2: "unknown"}, stratum={3: "NA"}))
    table = read(tmp_path, text, missing_values=[-9, "unknown", "NA"])
    assert_frame_equal(table, with_cells(gsd={1: np.nan, 2: np.nan}, stratum={3: np.nan}))


@pytest.mark.parametrize("others", [clean_cohort(), clean_cohort().assign(dose_gy=range(1, 61))])
def test_a_separator_that_could_mean_either_needs_the_option(tmp_path, others):
    text = csv_text(with_cells(others, dose_gy={2: "1,234"}))
    with pytest.raises(bk.DataError, match=r"decimals or thousands: line 4 \('1,234'\).*--decimal"):
        synthetic_model(read(tmp_path, text))
    assert read(tmp_path, text, decimal=".").dose_gy[2] == 1234


def test_other_columns_settle_a_decimal_mark_but_never_a_thousands_mark(tmp_path):
    table = read(tmp_path, "a;b;c\n0,5;1,234;1.234\n0,7;2,500;2.500\n")
    assert table.b.tolist() == [1.234, 2.5]
    assert table.c.tolist() == ["1.234", "2.500"]
    assert read(tmp_path, "a;b\n1;1,234\n2;7\n", decimal=",").b.tolist() == [1.234, 7]
    assert read(tmp_path, "a,b\n1,1.234\n2,7\n").b.tolist() == [1.234, 7]


@pytest.mark.parametrize(
    ("separator", "grouping", "codes", "least"),
    [
        (",", ",", ["1,2", "2,3"], 1000),
        (",", ",", ["1,2", "2,3"], 1),
        (";", ".", ["244.9", "3"], 1),
    ],
)
def test_codes_do_not_make_decimals_of_thousands(tmp_path, separator, grouping, codes, least):
    doses = [least + 97 * k for k in range(60)]
    spelled = [f"{dose:,}".replace(",", grouping) for dose in doses]
    cohort = clean_cohort()[["thyroiditis"]].assign(dose=spelled, code=codes * 30)
    text = csv_text(cohort, sep=separator)
    with pytest.raises(bk.DataError, match="decimals or thousands"):
        bk.Model("thyroiditis ~ 1", read(tmp_path, text), bk.ExactExposure("dose"))
    assert read(tmp_path, text, decimal=",."[grouping == ","]).dose.tolist() == doses


def test_a_doubtful_column_that_is_not_used_blocks_nothing(tmp_path):
    cohort = clean_cohort().assign(income="1,234", lab=["<0.01", "3"] * 30, town=["a", "A"] * 30)
    assert_same_model(synthetic_model(read(tmp_path, csv_text(cohort))))


def test_messages_give_the_line_in_the_file(tmp_path):
    cohort = with_cells(clean_cohort().assign(note=""), note={1: "two\nlines"}, gsd={7: 0.5})
    header, rest = csv_text(cohort).split("\n", 1)
    text = f"Title\n\n{header}\n\n{rest}"
    line = next(n for n, row in enumerate(text.split("\n"), 1) if ",0.5,0." in row and n > 12)
    assert line == 13
    table = read(tmp_path, text).assign(added=1)
    with pytest.raises(bk.DataError, match=r"below 1: line 13 \(0.5\)\."):
        synthetic_model(table)
    # Once rows have moved, only the table's own index is true.
    with pytest.raises(bk.DataError, match=r"below 1: row 52 \(0.5\)\."):
        synthetic_model(table[::-1].reset_index(drop=True))


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (lines(HEADER, *ROWS, "Total,31,999.5,160.1,20,30,22"), 62),
        (lines(HEADER, ",-,mGy,-,-,-,-", *ROWS), 2),
        (lines(HEADER, *ROWS[:9], HEADER, *ROWS[9:]), 11),
    ],
)
def test_rows_that_are_not_people_are_named(tmp_path, text, line):
    with pytest.raises(bk.DataError, match=rf"line {line} \(.*units, totals or notes"):
        synthetic_model(read(tmp_path, text))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "It is empty"),
        (HEADER, "no rows of data"),
        (CLEAN[:-12], "Line 61.*fields where the header has 7"),
        (lines(HEADER, *ROWS[:3], ROWS[3] + ",9", *ROWS[4:]), "Line 5.*8 fields"),
        (lines(HEADER, *(f"{i},{row}" for i, row in enumerate(ROWS))), "every column has a name"),
        ('a,b,note\n1,2,"tall\n3,4,x\n5,6,y\n', "Line 2 opens a quotation mark"),
        ('a,b,note\n1,2,"\n3,4,"\n5,6,y\n', "Line 2 opens a quotation mark"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-20], "gzip file is damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "password-protected workbook"),
        (gzip.compress(b"RDX3\nX\n", mtime=0), "R file is damaged"),
        (bytes(range(256)) * 4, "neither text nor"),
    ],
)
def test_broken_files_are_refused(tmp_path, content, message):
    with pytest.raises(bk.DataError, match=rf"cohort\.csv\. .*{message}"):
        read(tmp_path, content)


def test_options_override_detection(tmp_path):
    text = "a b c d\nx y\n1  2\n3 4\n"
    expected = pd.DataFrame({"x": [1, 3], "y": [2, 4]})
    assert_frame_equal(read(tmp_path, text, header_row=2, separator=" "), expected)


@pytest.mark.parametrize(
    "option",
    [
        {"decimal": ";"},
        {"separator": "::"},
        {"header_row": 0},
        {"header_row": 99},
        {"encoding": "klingon"},
        {"sheet": "one"},
    ],
)
def test_bad_options_are_named(tmp_path, option):
    with pytest.raises(bk.DataError, match=next(iter(option))):
        read(tmp_path, CLEAN, **option)


def test_paths_that_are_not_files(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(bk.DataError, match="Check the path"):
            bk.read_table(path)


@pytest.mark.parametrize(
    ("unit", "size"), [("rows", 60), ("columns", 7), ("cells", 420), ("bytes", len(CLEAN))]
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_limits(tmp_path, monkeypatch, unit, size, pack):
    monkeypatch.setitem(limits.LIMITS, unit, size)
    assert len(read(tmp_path, pack(CLEAN.encode()))) == 60
    monkeypatch.setitem(limits.LIMITS, unit, size - 2)
    with pytest.raises(bk.DataError, match=f"limit of {size - 2:,} {unit}"):
        read(tmp_path, pack(CLEAN.encode()))
