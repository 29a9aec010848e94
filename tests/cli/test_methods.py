import json

import pytest

import berkson as bk
from berkson.cli import main
from berkson.fit.inference.bootstrap import Units
from tests.doubts import expects
from tests.fit.examples import (
    interrupt_after,
    ordinary_cohort,
    ordinary_model,
    theta,
)

MODEL = [
    *("--formula", "thyroiditis ~ female", "--dose", "dose_gy", "--gsd", "gsd"),
    *("--stratum", "stratum", "--correlation", "rho_low,rho_high", "--classical-share", "0.3,0.5"),
]


def refuse_constant(name):
    raise AssertionError(f"{name} is not JSON")


@pytest.fixture
def run(tmp_path, capsys):
    def run(command, options, cohort=None):
        path = tmp_path / "cohort.csv"
        (ordinary_cohort() if cohort is None else cohort).to_csv(path, index=False)
        status = main([command, str(path), *MODEL, *options.split()])
        out, err = capsys.readouterr()
        parse = "--json" in options and out
        return status, json.loads(out, parse_constant=refuse_constant) if parse else out, err

    return run


@pytest.mark.parametrize(
    ("options", "method", "settings"),
    [
        ("naive", "naive", {}),
        ("ml --interval wald", "maximum_likelihood", {"interval": "wald"}),
        ("rc --bootstrap 50", "regression_calibration", {"bootstrap": 50, "seed": 2}),
        ("simex --bootstrap 0", "simex", {"bootstrap": 0, "seed": 2}),
        pytest.param("mcem", "mcem", {"seed": 2}, marks=pytest.mark.slow),
    ],
)
@expects("a short bootstrap", "shared error left out")
def test_each_method_gives_what_the_library_does(run, options, method, settings):
    status, result, err = run("fit", f"--method {options} --seed 2 --cores 1 --json")
    expected = theta(getattr(bk, method)(ordinary_model(), **settings))
    assert (status, result["method"]) == (0, method)
    row = {name: float(value) for name, value in result["summary"]["theta"].items()}
    assert row == pytest.approx(expected.to_dict())
    assert "does not apply" not in err


def test_infinity_is_spelled_out(run):
    cohort = ordinary_cohort().assign(thyroiditis=lambda rows: 1 * (rows.dose_gy.rank() > 585))
    _, result, err = run("fit", "--method ml --json", cohort)
    assert result["summary"]["theta"]["upper"] == "Infinity"
    assert result["summary"]["Intercept"]["estimate"] == "-Infinity"
    assert result["test_of_no_effect"]["p_value"] < 0.001
    assert "warning: The estimate of theta is infinite" in err


@pytest.mark.parametrize("option", ["--draws 5", "--bootstrap 5", "--theta-prior tn:8,20"])
@pytest.mark.parametrize("command", ["fit", "compare"])
def test_an_option_of_another_method_draws_a_warning(run, command, option):
    status, _, err = run(command, f"--method naive {option}")
    assert status == 0
    assert f"{option.split()[0]} does not apply to --method naive" in err


def test_compare_prints_json_and_saves_the_plot(run, tmp_path):
    status, result, _ = run(
        "compare",
        "--method ml,bayes --scenario shared-mixed --theta-prior tn:8,20 --theta-prior ln:26,64 "
        f"--sampler paper --draws 100 --tune 50 --cores 1 --seed 3 --json --plot {tmp_path}/f.png",
    )
    assert (status, result["seed"], result["complete"]) == (0, 3, True)
    priors = [row["prior"] for row in result["table"]]
    assert priors == ["", "TruncatedNormal(8, 20)", "LogNormal(26, 64)"]
    assert (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")


def test_an_interrupted_comparison_prints_what_it_has(run, monkeypatch):
    interrupt_after(monkeypatch, 10, Units, "draw")
    status, out, _ = run("compare", "--method ml,rc --cores 1")
    assert status == 130
    assert "INCOMPLETE" in out


@pytest.mark.parametrize(
    ("command", "options", "message"),
    [
        ("fit", "--method simex --scenario shared-berkson", "classical"),
        ("fit", "--theta-prior jeffreys --theta-prior tn:8,20", "one --theta-prior"),
        ("compare", "--plot forest.docx", ".png"),
        ("compare", "--plot nowhere/forest.png", "folder does not exist"),
        ("compare", "--method rc --bootstrap -1", "bootstrap must be"),
    ],
)
def test_a_mistake_exits_with_status_2(run, command, options, message):
    status, _, err = run(command, options)
    assert status == 2
    assert message in err
