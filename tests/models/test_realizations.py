import numpy as np
import pandas as pd
import pytest

import berkson as bk
from berkson.models.model import problem_of
from tests.doubts import expects
from tests.realizations import realized_study

TABLE, NAMES = realized_study()
MATRIX = TABLE[NAMES].to_numpy()


def model(given, table=TABLE, **options):
    return bk.Model("ill ~ z", table, bk.DoseRealizations(given), **options)


@pytest.mark.parametrize(
    "given", [NAMES, pd.Index(NAMES), np.array(NAMES), MATRIX, MATRIX.tolist(), TABLE[NAMES]]
)
def test_columns_and_matrices_mean_the_same(given):
    built = model(given)
    np.testing.assert_array_equal(problem_of(built).measured.values, MATRIX.T)
    assert problem_of(built).data_hash == problem_of(model(NAMES)).data_hash
    assert "6 realizations" in repr(built)
    assert problem_of(built).predictor.floor({}) == pytest.approx(-1 / MATRIX.max())


def test_a_matrix_is_copied():
    matrix = np.asfortranarray(MATRIX.copy())
    dose = bk.DoseRealizations(matrix)
    matrix[:] = 0
    np.testing.assert_array_equal(
        problem_of(bk.Model("ill ~ z", TABLE, dose)).measured.values, MATRIX.T
    )


@pytest.mark.parametrize("form", [list, pd.DataFrame.to_numpy, pd.DataFrame.copy])
def test_dropped_rows_stay_matched(form):
    table = TABLE.copy()
    table.loc[3, "z"] = table.loc[7, "d2"] = np.nan
    built = model(form(table[NAMES]), table, missing="drop")
    np.testing.assert_array_equal(problem_of(built).measured.values, np.delete(MATRIX, [3, 7], 0).T)
    assert "2 rows dropped (1 without z, 1 without a realization)" in repr(built)


def spoiled(value):
    matrix = MATRIX.copy()
    matrix[5, 2] = value
    return matrix


@pytest.mark.parametrize(
    ("given", "error", "words"),
    [
        ("d0", bk.ModelError, "list of column names"),
        (["d0"], bk.ModelError, "At least 2"),
        (["d0", "d1", "d0"], bk.ModelError, "'d0' more than once"),
        (["d0", "z"], bk.ModelError, "is in the formula"),
        (["d0", "d9"], bk.DataError, "'d9' is not in the data"),
        (["d0", 3], bk.DataError, "names or a matrix of numbers"),
        (None, bk.ModelError, "list of column names"),
        (MATRIX[:, 0], bk.ModelError, r"shape \(200,\)"),
        (MATRIX.T, bk.DataError, "Transpose"),
        (MATRIX[1:], bk.DataError, "199 rows"),
        (TABLE[NAMES][::-1], bk.DataError, "index differs"),
        (spoiled(np.nan), bk.DataError, "'realization_2' has missing values: row 5"),
        (np.ma.masked_less(spoiled(-9), 0), bk.DataError, "missing values: row 5"),
        (spoiled(np.inf), bk.DataError, "infinite values: row 5"),
        (spoiled(-9), bk.DataError, "negative doses: row 5"),
        (np.zeros_like(MATRIX), bk.DataError, "same dose"),
    ],
)
def test_bad_realizations_are_refused(given, error, words):
    with pytest.raises(error, match=words):
        model(given)


@pytest.mark.parametrize("given", [NAMES, MATRIX])
@expects("a poor normal approximation")
def test_a_saved_fit_keeps_its_realizations(given, tmp_path):
    fit = bk.naive(model(given), interval="wald")
    fit.save(tmp_path / "fit.nc", person_level=True)
    loaded = bk.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    assert loaded._problem.measured.labels == fit._problem.measured.labels
    np.testing.assert_array_equal(loaded._problem.measured.values, MATRIX.T)


def test_a_users_own_graph_gets_one_realization():
    import pymc as pm

    with pm.Model() as graph:
        dose = bk.DoseRealizations(NAMES).to_pymc(TABLE)
    chosen = dose.eval({graph["realization"]: 4}, mode="FAST_COMPILE")
    np.testing.assert_array_equal(chosen, MATRIX[:, 4])
