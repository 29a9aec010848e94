import json
import subprocess
import sys

import pytest

import berkson as bk
from berkson.cli import main
from tests.cohorts import synthetic_model
from tests.doubts import expects

OPTIONS = [
    *("--formula", "thyroiditis ~ female", "--dose", "dose_gy", "--gsd", "gsd"),
    *("--stratum", "stratum", "--correlation", "rho_low,rho_high", "--classical-share", "0.3,0.5"),
]


@pytest.fixture
def command(tmp_path):
    bk.synthetic_cohort(600, strata=6, seed=1).to_csv(tmp_path / "synthetic.csv", index=False)
    return ["fit", str(tmp_path / "synthetic.csv"), *OPTIONS]


def imported_by(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "berkson.cli", *arguments]
    log = subprocess.run(command, check=True, capture_output=True, text=True).stderr
    return {line.split("|")[-1].strip() for line in log.splitlines()}


def test_help_imports_nothing_heavy():
    modules = imported_by(["--help"])
    assert "berkson" in modules
    assert not modules & {"pymc", "numpy", "pandas", "numba"}


def test_a_default_fit_does_not_import_pymc(command):
    modules = imported_by(command)
    assert "numba" in modules
    assert not modules & {"pymc", "pytensor", "matplotlib"}


def test_the_demo_says_it_is_synthetic(capsys):
    assert main(["demo"]) == 0
    output = capsys.readouterr()
    assert "SYNTHETIC: 2,491 people" in output.out
    assert "warning" not in output.err


@pytest.mark.parametrize("sampler", ["auto", "paper"])
@expects("short chains")
def test_json_matches_the_library(command, capsys, sampler):
    options = f"--theta-prior tn:8.5,20 --scenario shared-berkson --sampler {sampler} --draws 50"
    assert main([*command, *options.split(), "--tune", "50", "--seed", "3", "--json"]) == 0
    model = synthetic_model(priors={"theta": bk.priors.TruncatedNormal(8.5, 20)})
    fit = bk.sample(model.scenario("shared-berkson"), sampler=sampler, draws=50, tune=50, seed=3)
    output = capsys.readouterr()
    assert json.loads(output.out)["summary"]["theta"] == pytest.approx(
        dict(fit.summary().loc["theta"])
    )
    assert "effective sample size" in output.err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--dose", "dose_sv"], "dose_sv"),
        (["--gsd", "0.5"], "at least 1"),
        (["--classical-share", "30,50"], "0.4"),
        (["--scenario", "mixed"], "shared-mixed"),
        (["--draws", "0"], "draws"),
        (["--formula", "female"], "~"),
    ],
)
def test_a_mistake_exits_with_2_and_a_message(command, capsys, options, cause):
    assert main([*command, *options]) == 2
    output = capsys.readouterr()
    assert cause in output.err
    assert not output.out


def test_a_report_is_written_and_overwrites_no_other_file(command, tmp_path, capsys):
    page = str(tmp_path / "report.html")
    for clash in (["--report", command[1]], ["--report", page, "--out", page]):
        assert main([*command, *clash]) == 2
        assert "would overwrite" in capsys.readouterr().err
    assert main([*command, "--method", "naive", "--report", page]) == 0
    assert "excess relative risk of thyroiditis" in (tmp_path / "report.html").read_text("utf-8")
