import pandas as pd
import pytest

import berkson as bk
from tests.cohorts import synthetic_model
from tests.doubts import expects
from tests.studies.examples import small_design, small_study, stored

# As format 1 was first written. Later releases must resume it: do not regenerate this text.
FORMAT_1 = {
    "study.json": """{"berkson_study_format": 1, "berkson_version": "0.1.0", "study": {
        "kind": "simulation_study", "design": {"people": 400, "strata": 8, "median_dose": 0.1,
        "dose_spread": 2.7, "gsd": 2.3, "baseline_risk": {"$tuple": [0.05, 0.1]},
        "correlation": 0.5, "classical_share": 0.0}, "theta": [6.0], "coefficients": null,
        "analyses": [{"scenario": "error ignored", "method": "naive", "prior": null,
        "settings": []}], "seed": 1}}""",
    "0-0.json": """{"berkson_version": "0.1.0", "row": {"estimate": 123.0, "sd": 1.0,
        "median": 123.0, "lower": 2.0, "upper": {"$float": "inf"}, "warnings": ["Stored."]}}""",
}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@expects("doubtful fits")
def test_a_folder_in_format_1_is_resumed(tmp_path):
    for name, text in FORMAT_1.items():
        (tmp_path / name).write_text(text)
    rows = small_study(checkpoint=tmp_path, seed=None).replicates
    assert rows.loc[0, ["estimate", "upper", "message"]].tolist() == [123, float("inf"), "Stored."]
    pd.testing.assert_frame_equal(rows[1:], small_study().replicates[1:])


@expects("doubtful fits")
def test_a_study_grows_without_redoing_fits_and_keeps_its_fresh_seed(tmp_path):
    first = small_study(checkpoint=tmp_path / "new" / "folder", seed=None, replicates=2)
    before = stored(tmp_path / "new" / "folder")
    grown = small_study(checkpoint=tmp_path / "new" / "folder", seed=None)
    after = stored(tmp_path / "new" / "folder")
    assert (len(before), len(after)) == (2, 4)
    assert before.items() <= after.items()
    pd.testing.assert_frame_equal(grown.table, small_study(seed=first.seed).table, check_exact=True)


def test_a_damaged_fit_is_fitted_again(tmp_path):
    whole = small_study(checkpoint=tmp_path)
    (tmp_path / "1-0.json").write_text('{"berkson_ver')
    pd.testing.assert_frame_equal(small_study(checkpoint=tmp_path).table, whole.table)


@expects("doubtful fits")
def test_whole_fits_come_back_and_hold_no_people(tmp_path):
    model = synthetic_model()
    options = {"grid": {"gsd_scale": [1.2]}, "settings": {"sample": {"draws": 50, "tune": 50}}}
    first = bk.sensitivity(model, checkpoint=tmp_path, cores=1, **options)
    before = stored(tmp_path)
    again = bk.sensitivity(model, checkpoint=tmp_path, cores=1, **options)
    assert stored(tmp_path) == before
    pd.testing.assert_frame_equal(again.table, first.table, check_exact=True)
    name = "log GSD x 1.2"
    pd.testing.assert_frame_equal(again.fits[name].true_dose(), first.fits[name].true_dose())
    with pytest.raises(bk.ModelError, match="person-level"):
        bk.load(tmp_path / "1.nc").true_dose()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 2}, "seed is 1 there and 2 here"),
        ({"theta": 6.001}, r"theta\[0\]"),
        ({"methods": ["maximum_likelihood"]}, "analyses"),
        ({"settings": {"naive": {"interval": "wald"}}}, "settings"),
    ],
)
def test_another_studys_folder_is_refused_and_untouched(tmp_path, change, message):
    small_study(checkpoint=tmp_path, replicates=1)
    before = contents(tmp_path)
    with pytest.raises(bk.DataError, match=f"different study.*{message}"):
        small_study(checkpoint=tmp_path, **change)
    with pytest.raises(bk.DataError, match="kind is 'simulation_study' there"):
        bk.power(small_design(), theta=6, checkpoint=tmp_path)
    assert contents(tmp_path) == before


@expects("doubtful fits")
def test_one_changed_value_in_the_data_makes_another_study(tmp_path):
    cohort = bk.synthetic_cohort(600, strata=6, seed=1)
    bk.compare(synthetic_model(cohort), methods="naive", checkpoint=tmp_path)
    cohort.loc[5, "dose_gy"] *= 2
    with pytest.raises(bk.DataError, match="different study"):
        bk.compare(synthetic_model(cohort), methods="naive", checkpoint=tmp_path)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("thesis.txt", "", "other files"),
        ("study.json", "[1", "damaged"),
        ("study.json", '{"berkson_study_format": 2}', "newer release"),
    ],
)
def test_an_unusable_folder_is_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(bk.DataError, match=message):
        small_study(checkpoint=tmp_path)
    with pytest.raises(bk.DataError, match="Cannot use"):
        small_study(checkpoint=tmp_path / name)
    assert contents(tmp_path) == {name: text.encode()}
