"""Files that earlier releases wrote. The figures are those of the fit before it was saved."""

from pathlib import Path

import pytest

from berkson.fit.result import load
from tests.fit.saved_fits import assert_same_fit

SAVED = Path(__file__).parent / "saved"


@pytest.mark.parametrize("name", ["format1.nc", "format1_person_level.nc"])
def test_format_1(name, tmp_path):
    fit = load(SAVED / name)
    assert fit.summary().estimate["theta"] == 108.16552442963828
    assert fit.trace["posterior"]["theta"][1, 9] == 127.26578753740365
    assert fit.trace["posterior"]["stratum"].to_numpy().tolist() == ["01", "Gävle", "NA"]
    assert (fit.method, fit.complete, fit.settings["seed"]) == ("sample", True, 1)
    assert (fit.versions["berkson"], fit.versions["numpy"]) == ("0.1.0", "2.5.5")
    assert "SYNTHETIC: 39 people, 8 cases" in repr(fit)
    assert "R-hat" in fit.warnings[0]
    fit.save(tmp_path / name)
    assert_same_fit(load(tmp_path / name), fit)


def test_format_1_with_person_level_data():
    fit = load(SAVED / "format1_person_level.nc")
    assert fit._problem.data_hash == fit.specification["data"]["sha256"]
    expected = [0.06513603833768225, 0.09309661604516119]
    assert fit.true_dose().loc[3].tolist() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "slope", "predicted"),
    [
        ("format1_cox_realizations.nc", 0.2744417580692348, 1.3158),
        ("format1_replicates.nc", 0.5563260966348725, 0.556326),
    ],
)
def test_format_1_of_other_models(name, slope, predicted):
    fit = load(SAVED / name)
    assert fit.summary().estimate["slope"] == slope
    assert fit._problem.data_hash == fit.specification["data"]["sha256"]
    assert "SYNTHETIC: 40 people" in repr(fit)
    prediction = fit.predict({"female": [0]}, exposure=1.0)
    assert prediction["estimate"].item() == pytest.approx(predicted, rel=1e-5)
