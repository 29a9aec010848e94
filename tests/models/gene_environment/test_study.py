import numpy as np
import pandas as pd
import pytest

import berkson as bk
from tests.fit.gene_environment.examples import ERROR, VALIDATION, fit, simulate

DATA = simulate(1, n=600)


def spelled(*texts):
    return DATA.assign(**{name: DATA[name].map(dict(enumerate(texts))) for name in ("g1", "g2")})


def changed(name, cell, data=DATA):
    values = data[name].astype(object)
    values[7] = cell
    return data.assign(**{name: values})


@pytest.mark.parametrize(
    ("texts", "labels"),
    [
        (("0", "1.0", " 2"), ["0", "1", "2"]),
        (("aa", "aA", "AA"), ["aa", "Aa", "AA"]),
        (("GG", "GA", "AA"), ["GG", "AG", "AA"]),
        (("C/C", "C|T", "T T"), ["CC", "CT", "TT"]),
    ],
)
def test_every_spelling_gives_the_same_fit(texts, labels):
    data = spelled(*texts)
    result = fit(data.assign(g2=data["g2"].fillna("NA")))
    assert list(result.summary().index[3:6]) == [f"x[{label}]" for label in labels]
    np.testing.assert_array_equal(result.summary(), fit(DATA).summary())


def test_counting_the_other_allele_mirrors_the_fit():
    data = spelled("GG", "AG", "AA")
    one = fit(data, allele="A", allele_error=(0.02, 0.08), allele_frequency=0.4).summary()
    other = fit(data, allele="G", allele_error=(0.08, 0.02), allele_frequency=0.6).summary()
    pd.testing.assert_frame_equal(one[:9], other.loc[one.index[:9]])


def test_the_order_of_calls_and_occasions_is_free():
    once, single = DATA["g2"].isna(), DATA["x2"].isna()
    data = DATA.copy()
    data.loc[once, ["g1", "g2"]] = DATA.loc[once, ["g2", "g1"]].to_numpy()
    data.loc[single, ["x1", "z1", "x2", "z2"]] = DATA.loc[single, ["x2", "z2", "x1", "z1"]].values
    pd.testing.assert_frame_equal(fit(data).summary(), fit(DATA).summary())


def test_a_labelled_covariance_goes_by_its_labels():
    labelled = pd.DataFrame(ERROR, ["x", "z"], ["x", "z"]).iloc[::-1, ::-1]
    one, other = (fit(DATA, error_covariance=each).summary() for each in (ERROR, labelled))
    pd.testing.assert_frame_equal(one, other)


def test_dropped_rows_are_counted():
    data = DATA.copy()
    data.loc[0, "y"] = data.loc[1, ["g1", "g2"]] = data.loc[2, "z1"] = np.nan
    data.loc[3, ["x1", "x2", "z1", "z2"]] = np.nan
    result = fit(data, missing="drop")
    pd.testing.assert_frame_equal(result.summary(), fit(DATA[4:]).summary())
    assert result.specification["data"]["missing_by_column"] == {"y": 1, "g1": 1, "x1": 1, "z1": 2}
    assert "4 rows dropped" in repr(result)


def test_messages_point_to_the_line_of_the_file(tmp_path):
    changed("g1", "A?", spelled("aa", "Aa", "AA")).to_csv(tmp_path / "study.csv", index=False)
    with pytest.raises(bk.DataError, match=r"line 9 \('A\?'\)"):
        fit(bk.read_table(tmp_path / "study.csv"))


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        ("study.csv", {}, "must be a pandas DataFrame"),
        (DATA[:0], {}, "no rows"),
        (DATA, {"outcome": "yy"}, "Did you mean 'y'"),
        (changed("y", np.nan), {}, "'y' has missing values: row 7"),
        (changed("y", np.inf), {}, "infinite"),
        (changed("x1", "high"), {"missing": "drop"}, "not a number"),
        (changed("x1", "<0.1"), {}, "limits in place of values"),
        (DATA.assign(z_true=np.nan), VALIDATION, "'z_true' has missing values"),
        (DATA.assign(y=np.nan), {"missing": "drop"}, "none is left"),
        (DATA.assign(y=DATA["y"] > 2), {}, "continuous outcome"),
        (changed("g1", 3), {}, "cannot be read as genotypes: row 7"),
        (changed("g1", 0.5), {}, "cannot be read as genotypes: row 7"),
        (changed("g2", "AG"), {}, "cannot be read as genotypes: row 7"),
        (changed("g1", "AT", spelled("GG", "AG", "AA")), {}, "alleles other than.*row 7"),
        (changed("g1", "ag", spelled("GG", "AG", "AA")), {}, "alleles other than.*row 7"),
        (spelled("GG", "GG", "GG"), {}, "classes are empty"),
        (DATA, {"allele_error": 0}, "allele_error=0 rules out"),
    ],
)
def test_bad_data(data, options, words):
    with pytest.raises(bk.DataError, match=words):
        fit(data, **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"outcome": ["y"]}, "outcome must be"),
        ({"outcome": "X1"}, "'x1' is used twice"),
        ({"genotype": ["g1", "g2", "y"]}, "one column of calls or two"),
        ({"exposures": []}, "exposures must be"),
        ({"exposures": ["x1", "x1"]}, "twice"),
        ({"exposures": {"Intercept": "x1"}}, "cannot be called"),
        ({"exposures": {"x": ["x1", "x2"], "z": "z1"}}, "same number of replicate"),
        ({"exact": "w"}, "not an exposure"),
        ({"true": {"x": "x_true"}}, "for each exposure"),
        ({**VALIDATION, "error_covariance": ERROR}, "not both"),
        ({"error_covariance": [0.5, 0.4]}, "2 x 2 matrix"),
        ({"error_covariance": "big"}, "2 x 2 matrix"),
        ({"error_covariance": [[0.1, 0.3], [0.3, 0.1]]}, "not a covariance"),
        ({"error_covariance": [[0.1, 0.0], [0.05, 0.1]]}, "not a covariance"),
        ({"allele_error": 0.5}, "too large to invert"),
        ({"allele_error": np.nan}, "allele_error must be"),
        ({"allele_error": "separate"}, "Give allele_frequency"),
        ({"allele_frequency": 40}, "between 0 and 1"),
        ({"allele_frequency": 0.4}, "Say which allele"),
        ({"allele": "T"}, "'A' or 'G'"),
        ({"missing": "skip"}, "missing must be"),
    ],
)
def test_bad_statements(options, words):
    with pytest.raises(bk.ModelError, match=words):
        fit(spelled("GG", "AG", "AA"), **options)
