import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import berkson as bk
from berkson.fit.gene_environment.correction import Estimate
from tests.doubts import expects
from tests.fit.gene_environment.examples import VALIDATION, fit, simulate

DATA = simulate(1)
FEW = DATA.drop(DATA.index[DATA["g1"] == 2][8:])


def test_a_sound_fit_describes_itself_and_survives_saving(tmp_path):
    result = fit(DATA, bootstrap=20, seed=1)
    assert result.warnings == ()
    assert json.loads(json.dumps(result.specification)) == result.specification
    for words in ("synthetic", "2,000 people", "x[2 - 0]", "Test of interaction", "Bootstrap"):
        assert words in repr(result)
        assert words in result._repr_html_()
    result.save(tmp_path / "fit.nc")
    loaded = bk.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(result)
    assert (loaded.specification, loaded.settings) == (result.specification, result.settings)
    pd.testing.assert_frame_equal(loaded.summary(), result.summary())
    assert loaded.trace.equals(result.trace)


@pytest.mark.slow
def test_the_closed_form_imports_nothing_heavy():
    code = (
        "import sys; from tests.fit.gene_environment.examples import *; fit(simulate(1));"
        "assert not {'pymc', 'matplotlib', 'arviz'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (DATA[(DATA["g1"] != 1) | (DATA.index % 2 == 0)], {}, "Hardy-Weinberg"),
        (DATA, {"allele_frequency": 0.6}, "allele_frequency and the allele"),
        (DATA.assign(x1=DATA.x1 + DATA.g1, x2=DATA.x2 + DATA.g1), {}, "differs between genotypes"),
        (DATA.assign(x1=DATA.x1 + 0.5), VALIDATION, "not classical"),
        (DATA.assign(x1=1.4 * (DATA.x1 - 2) + 2), VALIDATION, "not classical"),
        (DATA.assign(x2=DATA.x2 + 0.5), {}, "differ in their means"),
        (DATA[:100], {}, "people are called 2"),
        (simulate(1, again=0.01), {}, "have replicates or true values, too few"),
        (simulate(1, again=0.05, error=3 * np.eye(2)), {}, "exposure error is unstable"),
        (simulate(1, again=0.05, rates=(0.2, 0.2)), {}, "misread alleles is unstable"),
        (simulate(1, rates=(0, 0)), {}, "estimated as 0"),
        (FEW, {"bootstrap": 50, "seed": 1}, "failed in"),
    ],
)
def test_doubts_are_raised(data, options, words):
    with pytest.warns(bk.FitWarning) as raised:
        fit(data, **options)
    assert any(words in str(warning.message) for warning in raised)


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (DATA[DATA["g1"] != 2], {}, "class '2' of column 'g1' is empty"),
        (DATA[(DATA["g1"] != 2) | (DATA.index < 5)], {}, "need at least 4"),
        (DATA, {"error_covariance": np.diag([0.1, 5])}, "too large to invert.*'z'"),
        (DATA, {"allele_error": (0.49, 0.01)}, "too large to invert"),
        (DATA.assign(g2=2 - DATA["g2"]), {}, "too large to invert"),
        (DATA, {"genotype": "g1"}, "Nobody was genotyped twice"),
        (DATA, {"exposures": ["x1", "z1"]}, "0 people have replicates"),
        (DATA.assign(x2=DATA.x1, z2=DATA.z1), {}, "never differ"),
        (DATA.assign(x1=0.1, x2=0.1, z2=DATA.z1), {}, "has the same 'x'"),
        (DATA.assign(z1=2 * DATA.x1, z2=2 * DATA.x2), {}, "follows from the others"),
        (DATA.assign(y=DATA.g1), {}, "outcome is constant"),
    ],
)
def test_what_cannot_be_estimated_is_an_error(data, options, words):
    with pytest.raises(bk.DataError, match=words):
        fit(data, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "nuts"},
        {"bootstrap": 5},
        {"bootstrap": True},
        {"bootstrap": 100, "method": "sample"},
        {"draws": 100},
        {"chains": 0, "method": "sample"},
        {"seed": -1},
    ],
)
def test_bad_settings_are_named(options):
    with pytest.raises(bk.ModelError, match=next(iter(options))):
        fit(DATA, **options)


@expects("a doubtful bootstrap")
def test_the_bootstrap_catches_a_wrong_covariance(monkeypatch):
    right = Estimate.covariance.fget
    monkeypatch.setattr(Estimate, "covariance", property(lambda self: right(self) / 9))
    (warning,) = fit(DATA, bootstrap=30, seed=1).warnings
    assert "times the formula's" in warning
