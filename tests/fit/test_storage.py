import json
import os
import pickle
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pandas.testing import assert_frame_equal, assert_index_equal

import berkson as bk
from berkson.data.atomic import check_writable
from berkson.fit.result import load
from tests.cohorts import nevada_dose, synthetic_model, untidy_cohort
from tests.data.files import clean_cohort
from tests.doubts import expects
from tests.fit.saved_fits import assert_same_fit, made_up_fit

ROOT = Path(__file__).parents[2]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals, limits or modes")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.nc"


@pytest.fixture(scope="module")
@expects("no evidence of an effect", "short chains")
def sampled():
    cohort = untidy_cohort(120).rename(index="person {}".format)
    cohort.iloc[0, cohort.columns.get_loc("female")] = np.nan
    model = bk.Model("thyroiditis ~ C(female)", cohort, nevada_dose(), missing="drop")
    fit = bk.sample(model, sampler="paper", draws=20, tune=20, chains=2, cores=1, seed=1)
    fit.add_true_dose_draws()
    fit.add_log_likelihood()
    return fit


def test_person_level_data_are_left_out(sampled, path):
    sampled.save(path)
    with xr.open_datatree(path) as tree:
        assert not any("person" in node.dims for node in tree.subtree)
    assert b"person 7" not in path.read_bytes()
    assert sampled._problem.reported.max().tobytes() not in path.read_bytes()
    loaded = load(path)
    assert "log_likelihood" not in loaded.trace
    assert loaded.trace["posterior"]["theta"].equals(sampled.trace["posterior"]["theta"])
    assert "true_dose" in sampled.trace["posterior"]
    with pytest.raises(bk.ModelError, match="person_level=True"):
        loaded.true_dose()
    with pytest.raises(bk.ModelError, match="no person-level data"):
        loaded.save(path, person_level=True)


def test_person_level_data_on_request(sampled, path):
    sampled.save(path, person_level=True)
    assert b"person 7" in path.read_bytes()
    assert sampled._problem.reported.max().tobytes() in path.read_bytes()
    load(path).save(path, person_level=True)
    loaded = load(path)
    assert_same_fit(loaded, sampled)
    assert_frame_equal(loaded.true_dose(), sampled.true_dose(), check_exact=True)
    assert loaded._problem.data_hash == sampled.specification["data"]["sha256"]
    assert_same_fit(pickle.loads(pickle.dumps(loaded)), sampled)


@pytest.mark.parametrize(
    "index",
    [
        pd.MultiIndex.from_product([["a", "b"], range(30)], names=["family", None]),
        pd.DatetimeIndex(["1953-05-19", "1951-01-27"] * 30, name="born"),
        pd.Index([1, "one"] * 30),
    ],
)
def test_any_index_comes_back(path, index):
    model = synthetic_model(clean_cohort().set_axis(index), stratum=None, correlation=0.3, gsd=2)
    made_up_fit(model).save(path, person_level=True)
    assert_index_equal(load(path)._problem.data.index, index, exact=False)


def test_arviz_opens_the_file(sampled, path):
    from arviz_base import convert_to_datatree
    from arviz_stats import summary

    sampled.save(path)
    table = summary(convert_to_datatree(str(path)), var_names="theta", round_to="none")
    assert table["mean"]["theta"] == pytest.approx(sampled.summary().estimate["theta"])


def test_the_file_says_how_it_was_made(sampled, path):
    sampled.save(path)
    with xr.open_datatree(path) as tree:
        assert tree.attrs["berkson_format"] == 1
        record = json.loads(tree.attrs["berkson_fit"])
    assert record["settings"]["seed"] == 1
    assert record["versions"]["numpy"] == np.__version__
    assert record["specification"] == load(path).specification
    assert record["specification"]["data"] == sampled.specification["data"]


def test_any_trace_comes_back(path):
    labels = ["", "01", "a/b", "\0", "=1+1", "<b>", "広島"]
    odd = {"none": None, "flag": True, "pair": (1, np.inf), "units": "days since 2000-01-01"}
    odd |= {"scale_factor": 2.0, "$float": {1: "x"}, "berkson_format": 9, "empty": ""}
    group = xr.Dataset(
        {
            "value": ("label", np.arange(7, dtype=np.float32), odd),
            "diverging": ("label", np.arange(7) > 3),
            "message": ("label", np.array([None, "text"] * 3 + [1.5], object)),
            "nothing": ("empty", np.empty(0)),
            "note": "a scalar",
        },
        {"label": labels},
        odd,
    )
    root = xr.Dataset({"count": 3}, {"parameter": ["a", "b"]}, odd)
    trace = xr.DataTree.from_dict({"/": root, "/outer/inner": group})
    settings = {"seed": 2**127, "grid": (0.5, np.inf), "start": None}
    fit = made_up_fit(trace=trace, settings=settings, warnings=["é"], notes=["n"], complete=False)
    fit.save(path)
    assert_same_fit(load(path), fit)


def test_loading_evaluates_nothing(path, tmp_path, monkeypatch):
    witness = tmp_path / "ran"
    formula = f"thyroiditis ~ I(female + (open({str(witness)!r}, 'w').close() or 0))"
    made_up_fit(synthetic_model(clean_cohort(), formula)).save(path, person_level=True)
    witness.unlink()  # building the model did run it
    monkeypatch.setattr("berkson.models.formula.parse.Formula", None)
    for name in ("load", "loads", "Unpickler"):
        monkeypatch.setattr(pickle, name, None)
    assert formula in repr(load(path))
    assert not witness.exists()


@pytest.mark.parametrize("share", [0, 0.0001, 0.01, 0.5, 0.999])
def test_a_truncated_file_is_named(path, share):
    made_up_fit().save(path)
    os.truncate(path, int(path.stat().st_size * share))
    with pytest.raises(bk.DataError, match=r"fit\.nc\. It is (damaged or )?truncated"):
        load(path)


@pytest.mark.parametrize("part", [np.float64(1234.0).tobytes(), b"invented"])
def test_a_damaged_file_is_named(path, part):
    made_up_fit().save(path)
    content = path.read_bytes()
    path.write_bytes(content.replace(part, b"12345678"))
    with pytest.raises(bk.DataError, match="It is damaged"):
        load(path)


def test_foreign_and_absent_files_are_named(path):
    with pytest.raises(bk.DataError, match="Check the path"):
        load(path)
    for write in (clean_cohort().to_csv, clean_cohort().to_pickle, made_up_fit().trace.to_netcdf):
        write(path)
        with pytest.raises(bk.DataError, match="not a fit saved by berkson"):
            load(path)


def test_a_newer_file_is_named(path):
    with h5py.File(path, "w") as store:
        store.attrs.update(berkson_format=2, berkson_version="9.1")
    with pytest.raises(bk.DataError, match=r"format 2, from a newer berkson \(9.1\).*Upgrade"):
        load(path)


def test_a_file_must_hold_its_own_data(path, tmp_path):
    made_up_fit().save(path)
    with h5py.File(path, "a") as store:
        store["link"] = h5py.ExternalLink(str(tmp_path / "other.nc"), "/")
    with pytest.raises(bk.DataError, match="points elsewhere"):
        load(path)
    made_up_fit().save(path)
    with h5py.File(path, "a") as store:
        store.create_dataset("unwritten", (10**6, 10**6), float, chunks=(10, 10))
    with pytest.raises(bk.DataError, match="more than the limit"):
        load(path)


@pytest.mark.parametrize("name", ["absent/fit.nc", "", "file/fit.nc", "x" * 300])
def test_an_unwritable_destination_is_found_beforehand(tmp_path, name):
    (tmp_path / "file").touch()
    for attempt in (check_writable, made_up_fit().save):
        with pytest.raises(bk.DataError, match="Cannot write"):
            attempt(tmp_path / name)
    assert os.listdir(tmp_path) == ["file"]


def test_checking_a_destination_leaves_it_as_it_is(path):
    path.write_text("precious")
    check_writable(path)
    assert (os.listdir(path.parent), path.read_text()) == (["fit.nc"], "precious")


@posix
def test_saving_keeps_a_link_and_a_mode(path, tmp_path):
    path.touch(0o600)
    (tmp_path / "link.nc").symlink_to(path)
    made_up_fit().save(tmp_path / "link.nc")
    assert path.stat().st_mode & 0o777 == 0o600
    assert load(path).method == "made_up"


def test_an_interrupted_save_keeps_the_old_file(path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    path.write_text("precious")
    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        made_up_fit().save(path)
    assert (os.listdir(path.parent), path.read_text()) == (["fit.nc"], "precious")


def save_in_another_process(path, fault):
    """Save over an earlier fit, and check that the earlier fit survives."""
    earlier = made_up_fit(title="earlier")
    earlier.save(path)
    script = (
        "import os, resource, signal, sys\n"
        "from tests.fit.saved_fits import made_up_fit\n"
        f"fit = made_up_fit()\n{fault}\nfit.save(sys.argv[1])"
    )
    command = [sys.executable, "-B", "-c", script, path]
    process = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert_same_fit(load(path), earlier)
    return process


@posix
def test_a_kill_during_a_save_keeps_the_old_file(path):
    # The system kills the process part-way through writing, at the size limit.
    fault = (
        "signal.signal(signal.SIGXFSZ, signal.SIG_DFL)\n"
        "resource.setrlimit(resource.RLIMIT_CORE, (0, 0))\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))"
    )
    assert save_in_another_process(path, fault).returncode == -signal.SIGXFSZ
    (draft,) = path.parent.glob(".fit.nc.*.part")
    assert draft.stat().st_size == 10_000


@posix
def test_a_full_disk_keeps_the_old_file(path):
    fault = "resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))"
    process = save_in_another_process(path, fault)
    assert process.returncode == 1
    assert "DataError: Cannot write" in process.stderr.splitlines()[-1]
    assert os.listdir(path.parent) == ["fit.nc"]
