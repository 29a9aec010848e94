"""The command line's options for reading and saving."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import berkson as bk
from berkson.cli import commands as cli
from tests.data.files import clean_cohort, csv_text, with_cells

MODEL = ["--formula", "thyroiditis ~ female", "--dose", "dose_gy", "--gsd", "gsd"]
MODEL += ["--stratum", "stratum", "--method", "rc", "--bootstrap", "0", "--seed", "1"]
COLUMNS = ["--correlation", "rho_low,rho_high"]


@pytest.fixture
def fit(tmp_path, monkeypatch, capsys):
    """Run `berkson fit --json`; return its status, its JSON and its standard error."""
    monkeypatch.chdir(tmp_path)

    def fit(*options, content=None):
        content = csv_text() if content is None else content
        Path("cohort.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        status = cli.main(["fit", "cohort.csv", *MODEL, "--json", *options])
        out, err = capsys.readouterr()
        return status, json.loads(out or "null"), err

    return fit


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (csv_text(clean_cohort().replace({"thyroiditis": {0: 2}})), ["--case", "1"]),
        (csv_text(with_cells(stratum={0: "IRON"})), ["--similar-labels", "merge"]),
        (csv_text() + "Iron,1,NA,2,0.5,0.7,0\n", ["--missing", "drop"]),
        (csv_text() + "Iron,1,?,2,0.5,0.7,0\n", ["--missing-value", "?", "--missing", "drop"]),
        (csv_text(sep="~"), ["--separator", "~"]),
        ("a,b,c,d,e,f,g\n" + csv_text(), ["--header-row", "2"]),
        (
            csv_text(clean_cohort().replace("Iron", "Киев")).encode("cp1251"),
            ["--encoding", "cp1251"],
        ),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
@pytest.mark.filterwarnings("default")
def test_the_option_that_a_message_names_settles_it(fit, content, options):
    status, result, err = fit(*COLUMNS, content=content)
    assert (status, result) == (2, None)
    assert f"({options[0]}" in err
    assert "Traceback" not in err
    status, result, _ = fit(*COLUMNS, *options, content=content)
    assert status == 0
    assert result["summary"] == fit(*COLUMNS)[1]["summary"]
    assert result["specification"]["data"]["dropped_rows"] == ("drop" in options)


def test_the_decimal_mark(fit):
    content = csv_text(with_cells(dose_gy={0: "1,234"}))
    assert "(--decimal)" in fit(content=content)[2]
    expected = fit(content=csv_text(with_cells(dose_gy={0: 1234})))
    assert fit("--decimal", ".", content=content) == expected


def test_every_flag_in_a_message_exists(capsys):
    package = Path(bk.__file__).parent
    sources = [
        *package.glob("data/**/*.py"),
        *package.glob("models/*.py"),
        package / "fit/result.py",
    ]
    flags = {
        flag for path in sources for flag in re.findall(r"--[a-z][a-z-]+", path.read_text("utf-8"))
    }
    with pytest.raises(SystemExit):
        cli.main(["fit", "--help"])
    assert "--sheet" in flags
    assert flags <= set(re.findall(r"--[a-z][a-z-]+", capsys.readouterr().out))


def test_a_correlation_table(fit):
    expected = fit(*COLUMNS)[1]["specification"]["correlation"]
    ranges = clean_cohort().groupby("stratum")[["rho_low", "rho_high"]].first()
    ranges.to_csv("plain.csv", sep=";", decimal=",")
    assert fit("--correlation-table", "plain.csv")[1]["specification"]["correlation"] == expected

    ranges.assign(people=20).to_csv("wide.csv", sep="~")
    table = ["--correlation-table", "wide.csv"]
    assert "--correlation-table-option NAME=VALUE" in fit(*table)[2]
    table += ["--correlation-table-option", "separator=~"]
    assert "--correlation LOW,HIGH" in fit(*table)[2]
    assert fit(*table, *COLUMNS)[1]["specification"]["correlation"] == expected
    assert "can only name its columns" in fit(*table, "--correlation", "0.3")[2]


@pytest.mark.parametrize("people", [[], ["--person-level"]])
def test_out_saves_what_was_printed(fit, people):
    _, result, _ = fit("--out", "fit.nc", *people)
    loaded = bk.load("fit.nc")
    assert loaded.summary().estimate["theta"] == result["summary"]["theta"]["estimate"]
    assert (loaded._problem is not None) == bool(people)


@pytest.mark.parametrize(
    ("out", "message"), [("absent/fit.nc", "Cannot write"), ("./cohort.csv", "overwrite the input")]
)
def test_out_is_checked_before_fitting(fit, monkeypatch, out, message):
    monkeypatch.setattr(bk, "regression_calibration", None, raising=False)
    status, _, err = fit("--out", out)
    assert status == 2
    assert message in err
    assert Path("cohort.csv").read_text() == csv_text()


def test_the_result_is_printed_even_if_saving_fails(fit, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    status, result, err = fit("--out", "fit.nc")
    assert (status, result["complete"]) == (2, True)
    assert "No space left" in err


def test_ctrl_c_during_the_report_says_what_is_saved(fit, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(bk, "write_report", interrupt, raising=False)
    status, result, err = fit("--out", "fit.nc", "--report", "report.html")
    assert (status, result["complete"]) == (130, True)
    assert "fit.nc is saved; report.html was not written" in err
    assert bk.load("fit.nc").complete


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_standard_output_is_one_line_and_the_fit_is_saved(fit, monkeypatch):
    with Path("/dev/full").open("w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        status, _, err = fit("--out", "fit.nc")
    assert status == 2
    assert "standard output: No space left" in err
    assert bk.load("fit.nc").complete


def test_a_failed_plot_leaves_the_earlier_one(tmp_path, monkeypatch):
    def fail_after_the_check(descriptor):
        if os.fstat(descriptor).st_size > 1:
            raise OSError(28, "No space left on device")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "fsync", fail_after_the_check)
    Path("cohort.csv").write_text(csv_text())
    Path("plot.png").write_text("earlier")
    options = ["--exact", "dose_gy", "--method", "naive", "--plot", "plot.png"]
    assert cli.main(["compare", "cohort.csv", *MODEL[:2], *options]) == 2
    assert Path("plot.png").read_text() == "earlier"


@pytest.mark.slow
def test_any_label_prints_in_an_ascii_terminal(tmp_path):
    path = tmp_path / "cohort.csv"
    path.write_bytes(csv_text(clean_cohort().assign(town=["Åre", "Öland"] * 30)).encode("cp1252"))
    command = [sys.executable, "-m", "berkson.cli", "fit", path, *MODEL]
    process = subprocess.run(
        [*command, "--formula", "thyroiditis ~ town"],
        capture_output=True,
        env={**os.environ, "PYTHONIOENCODING": "ascii"},
    )
    assert process.returncode == 0
    assert rb"town[T.\xd6land]" in process.stdout
    assert b"berkson: warning: The file is not UTF-8" in process.stderr
