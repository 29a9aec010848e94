"""Today's results against those of commit e3ea647."""

import json
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.frozen import cases
from tests.frozen.checkpoints import studies

FOLDER = Path(__file__).parent
# These may have wider profile intervals than they had: see test_corrected.py.
CORRECTED = (
    "bernoulli linear-exponential exact",
    "gaussian linear-exponential realizations",
    "gaussian linear-quadratic realizations",
    "matched linear-quadratic",
    "multinomial linear-quadratic",
    "matched linear-exponential exact",
    "multinomial linear-exponential exact",
    "multinomial linear-exponential realizations",
)
# These stopped at the floor of the realizations, where the mean doses' own is lower.
ON_ANOTHER_FLOOR = [
    f"multinomial linear-quadratic realizations: {estimator}"
    for estimator in ("naive", "naive-wald", "calibration")
]
# The warnings are part of what is compared.
pytestmark = pytest.mark.filterwarnings("ignore::berkson.FitWarning")


def frozen(kind, quick_seconds, slow_seconds):
    """Return a case for each record, marked by how long it took."""
    analyses, found = getattr(cases, kind)(), []
    for line in (FOLDER / f"{kind}.jsonl").read_text().splitlines():
        name, seconds, result = json.loads(line)
        marks = [pytest.mark.slow if seconds <= slow_seconds else pytest.mark.calibration]
        marks = [] if seconds <= quick_seconds else marks
        found.append(pytest.param(name, analyses[name], result, id=name, marks=marks))
    return pytest.mark.parametrize(("name", "analysis", "expected"), found)


def table(result):
    return pd.DataFrame.from_dict(result["rows"], "index", columns=result["columns"])


@frozen("densities", 0.2, 5)
def test_a_graph_has_its_density_and_gradient(name, analysis, expected):
    found = cases.result_or_refusal(analysis)
    assert found.get("refused") == expected.get("refused")
    if "refused" not in expected:
        assert found["log_density"] == pytest.approx(expected["log_density"], rel=1e-10)
        assert found["slopes"] == pytest.approx(expected["slopes"], rel=1e-8, abs=1e-8)


@frozen("posteriors", 0, 60)
def test_a_posterior_is_the_same_within_monte_carlo_error(name, analysis, expected):
    found = analysis()
    assert set(found["groups"]) >= set(expected["groups"])
    now, then = table(found), table(expected)
    assert list(now.index) == list(then.index)
    error = np.hypot(*(each["sd"] / each["ess"] ** 0.5 for each in (now, then)))
    # Of about 300 rows in all, one passes 4.5 errors by chance once in 500 times.
    assert ((now["estimate"] - then["estimate"]).abs() < 4.5 * error).all()


@frozen("fits", 0.1, 10)
def test_a_fit_has_its_summary(name, analysis, expected):
    found = cases.result_or_refusal(analysis)
    assert found.get("refused") == expected.get("refused")
    if "refused" in expected:
        return
    if name in ON_ANOTHER_FLOOR:
        expected = cases.of_mean_doses(name)
    assert found["groups"] == expected["groups"]
    assert (found["p_value"] or 0) == pytest.approx(expected["p_value"] or 0, rel=0.01, abs=1e-12)
    now, then = table(found), table(expected)
    # The release gave these cases the behaviours of Li et al.'s model only if they were that model.
    general = not name.startswith(("li ", "bernoulli err reconstructed"))
    if general and name.endswith("simex"):
        # Each simulation stops 0.001 standard errors short, which extrapolation multiplies by
        # about five. An intercept is now extrapolated with log(1 + r) added, as in that model.
        allowed = np.where(now.index.str.startswith("Intercept") & (" err " in name), 0.02, 0.005)
        near = (now["estimate"] - then["estimate"]).abs() < allowed
        then.loc[near, ["estimate", "median"]] = now.loc[near, ["estimate", "median"]]
    if name.startswith(CORRECTED) and not name.endswith(("wald", "simex", "average")):
        profiled = then.index.str.startswith("theta")
        then.loc[profiled, "lower"] = np.minimum(then["lower"], now["lower"])
        then.loc[profiled, "upper"] = np.maximum(then["upper"], now["upper"])
    if "err+modifier" in name and "profile" in found["groups"]:  # it had a Wald interval
        then.loc["modifier[female]", ["lower", "upper"]] = now.loc[
            "modifier[female]", ["lower", "upper"]
        ]
    positive = general and ("reconstructed" in name or "multiplicative" in name)
    if positive and name.endswith("wald") and not name.startswith("gaussian"):
        then = with_wald_limits_on_the_log_scale(then)
    else:
        assert bool(released_kinds(found["warnings"])) == bool(expected["warnings"])
    pd.testing.assert_frame_equal(now, then, rtol=2e-3, atol=1e-4)


def released_kinds(warnings):
    """Leave out those about errors that a method ignores. Only their beginnings are recorded."""
    added = "The interval for .* leaves out|Unshared error in|.*as in a case-control study"
    return [text for text in warnings if not re.match(added, text)]


def with_wald_limits_on_the_log_scale(summary):
    for row in summary.index[summary.index.str.fullmatch(r"theta(\[.*\])?")]:
        estimate, sd = summary.loc[row, ["estimate", "sd"]]
        factor = np.exp(1.959964 * sd / estimate) if 0 < estimate < np.inf else np.inf
        ends = (estimate / factor, estimate * factor) if factor < np.inf else (0, np.inf)
        summary.loc[row, ["lower", "upper"]] = ends
    return summary


@pytest.mark.parametrize("name", list(studies()))
def test_a_released_checkpoint_opens_and_resumes(name, tmp_path):
    zipfile.ZipFile(FOLDER / "checkpoints.zip").extractall(tmp_path)
    folder, study = tmp_path / name, studies()[name]
    stored = {path: path.read_bytes() for path in folder.iterdir()}
    whole = study(checkpoint=folder)
    assert {path: path.read_bytes() for path in folder.iterdir()} == stored
    released = pd.read_json(tmp_path / f"{name}.json", orient="split", precise_float=True)
    numbers = released.select_dtypes("number").columns
    assert list(whole.table.columns) == list(released.columns)
    # JSON holds an infinite limit as a missing one.
    opened = whole.table[numbers].replace([np.inf, -np.inf], np.nan)
    np.testing.assert_allclose(opened, released[numbers], rtol=1e-8, atol=1e-12)

    min(path for path in stored if path.name[0].isdigit()).unlink()
    resumed = study(checkpoint=folder)
    assert set(folder.iterdir()) == set(stored)
    np.testing.assert_allclose(resumed.table[numbers], whole.table[numbers], rtol=2e-3, atol=1e-6)
