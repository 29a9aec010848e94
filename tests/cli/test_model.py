import json

import pytest

import berkson as bk
from berkson.cli import main
from berkson.cli import model as cli_model
from tests.designs import DESIGNS, family_model
from tests.doubts import expects
from tests.exposures import EXPOSURES, TABLE

WALD = "--method naive --interval wald"


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("cli") / "synthetic.csv"
    # Another column lies among the realizations.
    order = ["V1", "z", *TABLE.columns.drop(["V1", "z"])]
    TABLE[order].to_csv(path, index=False)
    return str(path)


def run(file, capsys, options, formula="ill ~ z", command="fit"):
    assert main([command, file, "--formula", formula, *options.split(), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def assert_same_estimates(result, fit):
    found = {name: row["estimate"] for name, row in result["summary"].items()}
    assert found == pytest.approx(fit.summary()["estimate"].to_dict(), rel=1e-4)


@pytest.mark.parametrize("family", DESIGNS)
def test_every_family_matches_the_library(file, capsys, family):
    formula, arguments = DESIGNS[family]
    columns = " ".join(f"{cli_model.flag(name)} {value}" for name, value in arguments.items())
    options = f"--family {family} {columns} --exact dose --response linear --modifiers female"
    model = family_model(family, TABLE, response="linear", modifiers="female")
    result = run(file, capsys, f"{options} {WALD}", formula)
    assert_same_estimates(result, bk.naive(model, interval="wald"))


@pytest.mark.parametrize(
    ("options", "exposure"),
    [
        ("--realizations V1:V4", EXPOSURES["realizations"]),
        ("--realizations V1,V2:V4", EXPOSURES["realizations"]),
        ("--realizations dose:female", bk.DoseRealizations(["dose", "female"])),
        ("--classical w1,w2", EXPOSURES["classical"]),
        (
            "--classical V1 --true dose --exposure-model female --multiplicative --error-sd 0.3",
            bk.ClassicalError(["V1"], sd=0.3, true="dose", exposure="female", multiplicative=True),
        ),
        ("--berkson dose --error-sd 0.3 --group centre --correlation 0.5", EXPOSURES["berkson"]),
        (
            "--berkson dose --error-sd V1 --classical-sd 0.1",
            bk.BerksonError("dose", sd="V1", classical_sd=0.1),
        ),
    ],
)
def test_every_exposure_is_the_librarys(file, capsys, options, exposure):
    stated = run(file, capsys, f"{options} {WALD}")["specification"]["exposure"]
    assert stated == {"kind": type(exposure).__name__, **exposure._arguments()}


@expects("a poor normal approximation")
def test_the_methods_for_realizations_match_the_library(file, capsys):
    model = family_model("bernoulli", TABLE, EXPOSURES["realizations"])
    result = run(file, capsys, "--realizations V1:V4 --method erc --interval wald")
    assert_same_estimates(result, bk.regression_calibration(model, order=2, interval="wald"))
    result = run(file, capsys, "--realizations V1:V4 --method fma")
    assert_same_estimates(result, bk.model_average(model))


def test_compare_takes_the_same_options(file, capsys):
    options = "--classical w1,w2 --method naive,rc --bootstrap 0 --cores 1"
    table = run(file, capsys, options, command="compare")["table"]
    assert [(row["scenario"], row["effect"]) for row in table] == [
        ("classical", "slope"),
        ("error ignored", "slope"),
    ]
    fit = bk.regression_calibration(
        family_model("bernoulli", TABLE, EXPOSURES["classical"]), bootstrap=0
    )
    assert table[0]["estimate"] == pytest.approx(fit.summary().loc["slope", "estimate"], rel=1e-4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--dose dose", "--dose needs --gsd"),
        ("--exact dose --gsd 2", "--gsd goes with --dose"),
        ("--dose dose --gsd 2 --error-sd 1", "--classical or --berkson"),
        ("--exact dose --family cox", "needs time"),
        ("--realizations V4:V1", "Write V1:V4"),
        ("--realizations V1:V9", "'V9' is not in"),
        ("--classical w1", "Supply the error's SD"),
        ("--classical w1,w2 --theta-prior tn:1,2", "no parameter 'theta'"),
        ("--classical w1,w2 --method fma", "bk.sample"),
    ],
)
def test_a_mistake_exits_with_2_and_a_message(file, capsys, options, cause):
    assert main(["fit", file, "--formula", "ill ~ z", *options.split()]) == 2
    assert cause in capsys.readouterr().err
