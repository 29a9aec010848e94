"""What must hold for any cohort, any fit and any table. The examples are seeded in conftest."""

import contextlib
import gzip
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import berkson as bk
from berkson.fit.result import load
from berkson.models.model import problem_of
from tests.cohorts import SCENARIOS, nevada_dose, synthetic_model, untidy_cohort
from tests.data.files import clean_cohort, csv_text, read, with_cells
from tests.fit.saved_fits import assert_same_fit, made_up_fit

# Arbitrary small tables may draw any doubt.
pytestmark = pytest.mark.filterwarnings("ignore::berkson.FitWarning")

seeds = st.integers(0, 2**32 - 1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


def estimates(cohort, scenario):
    fit = bk.regression_calibration(synthetic_model(cohort).scenario(scenario), bootstrap=0)
    return fit.summary().estimate[["theta", "Intercept", "female"]].to_numpy()


def assert_unchanged(cohort, changed, scenario, unit=1.0):
    # The optimiser stops within about 1e-6 of the maximum; the standard errors are above 0.1.
    np.testing.assert_allclose(
        estimates(changed, scenario) * [unit, 1, 1], estimates(cohort, scenario), 1e-4, 1e-4
    )


@settings(max_examples=12)
@given(seeds, seeds, st.sampled_from(SCENARIOS))
def test_shuffling_rows_leaves_the_estimate(seed, order, scenario):
    cohort = untidy_cohort(600, seed)
    assert_unchanged(cohort, cohort.sample(frac=1, random_state=order), scenario)


@settings(max_examples=12)
@given(
    seeds,
    st.lists(st.text('019abz,;"<=ж広', min_size=1), min_size=6, max_size=6, unique=True),
    st.sampled_from(SCENARIOS),
)
def test_renaming_strata_leaves_the_estimate(folder, seed, names, scenario):
    cohort = untidy_cohort(600, seed)
    new = dict(zip(cohort.stratum.unique(), names, strict=False))
    renamed = read(folder, csv_text(cohort.assign(stratum=cohort.stratum.map(new))))
    assert_unchanged(cohort, renamed, scenario)


@settings(max_examples=12)
@given(seeds, st.floats(-6, 6), st.sampled_from(SCENARIOS))
def test_the_unit_of_dose_only_rescales_theta(seed, power, scenario):
    cohort, unit = untidy_cohort(600, seed), 10**power
    assert_unchanged(cohort, cohort.assign(dose_gy=cohort.dose_gy * unit), scenario, unit)


plain_data = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(),
    lambda inner: st.lists(inner) | st.tuples(inner) | st.dictionaries(st.text(), inner),
    max_leaves=5,
)


@settings(max_examples=20)
@given(st.data(), st.lists(st.text(), min_size=1, max_size=4, unique=True), st.booleans())
def test_a_saved_fit_loads_equal(folder, data, labels, person_level):
    values = data.draw(arrays(float, (2, len(labels))))
    entries = st.dictionaries(st.text(), plain_data, max_size=3)
    group = xr.Dataset({"beta": (("draw", "label"), values)}, {"label": np.array(labels, object)})
    fit = made_up_fit(
        title=data.draw(st.text()),
        summary=pd.DataFrame(values.T, labels, ["estimate", "upper"]),
        trace=xr.DataTree.from_dict({"posterior": group.assign_attrs(data.draw(entries))}),
        settings=data.draw(entries),
        warnings=labels,
        complete=data.draw(st.booleans()),
    )
    fit.save(folder / "fit.nc", person_level=person_level)
    assert_same_fit(load(folder / "fit.nc"), fit)


COLUMNS = list(clean_cohort())
cells = st.one_of(
    st.sampled_from([None, "", "NA", ".", "yes", "1,234", "<1", "01", "1e999", True, pd.NaT]),
    st.sampled_from([pd.NA, pd.Timestamp(0), b"\xff", 1j, (1, 2), [1], 10**400]),
    st.floats(),
    st.floats(0, 3),
    st.integers(-1, 3),
    st.text(max_size=4),
)
DTYPES = [object, str, "string", "category", "Float64", "Int8", bool, "float16", complex]
DTYPES += ["datetime64[s]", "timedelta64[s]", "double[pyarrow]", "Sparse[float]"]


@st.composite
def tables(draw):
    table = clean_cohort().head(draw(st.sampled_from([60, 60, 60, 12, 2, 1, 0])))
    for name in draw(st.lists(st.sampled_from(COLUMNS), max_size=2)):
        changes = draw(st.dictionaries(st.integers(0, 59), cells, max_size=2))
        if draw(st.integers(0, 5)) == 5:
            changes = dict.fromkeys(range(60), draw(cells))
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(Exception):
            table = with_cells(table, **{name: changes})
            table = table.astype({name: draw(st.sampled_from(DTYPES))})
    if draw(st.integers(0, 9)) == 9:
        table = table.rename(
            columns={draw(st.sampled_from(COLUMNS)): draw(st.sampled_from(["gsd", 3, None]))}
        )
    return table.set_axis([0] * len(table)) if draw(st.booleans()) else table


def is_fitted(table, formula="thyroiditis ~ female", missing="error"):
    """Return False for a named error, and otherwise check the result."""
    try:
        model = bk.Model(formula, table(), nevada_dose(), missing=missing)
        fit = bk.regression_calibration(model, bootstrap=0)
    except (bk.DataError, bk.ModelError):
        return False
    assert np.isfinite(problem_of(model).design.covariates).all()
    assert np.isfinite(fit.summary().estimate["theta"]) or fit.warnings
    assert f"{len(problem_of(model).data)} people" in repr(fit)
    return True


def test_any_table_ends_in_a_result_or_a_named_error():
    fitted = []

    @settings(max_examples=250)
    @given(
        tables(),
        st.sampled_from(["female", "C(female)", "log(gsd) + stratum"]),
        st.sampled_from(["error", "drop"]),
    )
    def attempt(table, terms, missing):
        fitted.append(is_fitted(lambda: table, f"thyroiditis ~ {terms}", missing))
        assert fitted[-1] or not table.reset_index(drop=True).equals(clean_cohort())

    attempt()
    assert 0.1 < np.mean(fitted) < 0.9, "the examples should try both endings"


pieces = st.binary(max_size=6) | st.sampled_from(
    [b'"', b",", b";", b"\n", b"\r", b"\0", b"\xff\xfe"]
)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The file is not UTF-8")
def test_any_file_ends_in_a_result_or_a_named_error(folder):
    fitted, whole = [], csv_text().encode()
    edit = st.tuples(st.integers(0, 2500), st.integers(0, 3000) | st.just(0), pieces)

    @settings(max_examples=150)
    @given(st.lists(edit, max_size=3), st.sampled_from([bytes, gzip.compress]))
    def attempt(edits, pack):
        content = whole
        for start, length, piece in edits:
            content = content[:start] + piece + content[start + length :]
        fitted.append(is_fitted(lambda: read(folder, pack(content))))
        assert fitted[-1] or content != whole

    attempt()
    assert 0.05 < np.mean(fitted) < 0.95, "the examples should try both endings"
