"""No default output holds an identifier. They are sought in its bytes, wherever they might be."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest

import berkson as bk
from berkson.fit.printing import shown_assumptions
from berkson.fit.storage import files
from berkson.studies import checkpoint
from tests.cohorts import synthetic_model, untidy_cohort

# These cohorts are small, and warnings that name people are what is tested.
pytestmark = pytest.mark.filterwarnings("ignore::berkson.FitWarning")

PEOPLE = bk.synthetic_cohort(40, strata=2, theta=300, seed=3)
PEOPLE["key"] = [f"PATIENT{k:03}" for k in range(40)]
PEOPLE["clinic"] = [*PEOPLE.key[:2], *["north", "south"] * 19]
SPLIT = pd.concat([PEOPLE.assign(entry=k, exit=k + 1) for k in range(6)], ignore_index=True)
SPLIT["dose_gy"] *= SPLIT.exit
SPLIT["thyroiditis"] *= SPLIT.exit == 6
BRIEFLY = partial(bk.sample, draws=8, tune=20, chains=2, seed=1, cores=1, progressbar=False)
WALD = partial(bk.maximum_likelihood, interval="wald")


def dose(stratum="key", **stated):
    return bk.ReconstructedDose("dose_gy", gsd="gsd", stratum=stratum, **stated)


def by_person():
    table = dict.fromkeys([*PEOPLE.key, "PATIENT999"], (0.2, 0.6))
    return bk.Model("thyroiditis ~ female", PEOPLE, dose(correlation=table, classical_share=0.4))


def repeated(terms, rows):
    rows = rows.assign(y=np.random.default_rng(1).normal(size=len(rows)), Patient_ID=rows.key)
    return bk.Model(f"y ~ {terms}", rows, bk.ExactExposure("dose_gy"), family="gaussian")


def leaks(path):
    content = path.read_bytes()
    return b"PATIENT" in content or "PATIENT".encode("utf-32-le") in content


FITS = {
    "strata, by likelihood": lambda: WALD(by_person()),
    "strata, sampled": lambda: BRIEFLY(by_person()),
    "strata, by the paper's sampler": lambda: BRIEFLY(by_person(), sampler="paper"),
    "split rows": lambda: bk.naive(
        bk.Model("thyroiditis ~ 1", SPLIT, dose(), family="cox", entry="entry", time="exit")
    ),
    "periods": lambda: WALD(bk.Model("thyroiditis ~ 1", SPLIT, dose())),
    "contrasts": lambda: WALD(repeated("C(key, contr.helmert)", SPLIT[SPLIT.exit < 4])),
    "a column named for people": lambda: WALD(repeated("Patient_ID", SPLIT)),
    "error groups": lambda: BRIEFLY(
        bk.Model(
            "gsd ~ 1", PEOPLE, bk.BerksonError("dose_gy", sd=0.1, group="key"), family="gaussian"
        )
    ),
    "categories": lambda: WALD(bk.Model("thyroiditis ~ 0 + clinic", PEOPLE, dose("stratum"))),
    "categories of an exposure model": lambda: WALD(
        bk.Model("gsd ~ clinic", PEOPLE, bk.ClassicalError("dose_gy", sd=0.01), family="gaussian")
    ),
}


@pytest.mark.parametrize("name", FITS)
def test_a_default_save_and_a_report_name_nobody(tmp_path, name):
    fit = FITS[name]()
    summary, trace, spec = fit.summary(), fit.trace.copy(deep=True), fit.specification
    fit.save(tmp_path / "whole.nc", person_level=True)
    fit.save(tmp_path / "fit.nc")
    loaded = bk.load(tmp_path / "fit.nc")
    bk.write_report(fit, tmp_path / "report.html")
    assert leaks(tmp_path / "whole.nc")
    assert not leaks(tmp_path / "fit.nc")
    assert not leaks(tmp_path / "report.html")
    assert "Cases by stratum" not in (tmp_path / "report.html").read_text()

    assert "person_level=True keeps them" in repr(loaded).replace("\n", " ")
    assert loaded.summary().equals(summary[~summary.index.str.contains("PATIENT")])
    assert loaded.predict(exposure=0.5).equals(fit.predict(exposure=0.5))
    assert fit.summary().equals(summary)
    assert fit.trace.identical(trace)
    assert fit.specification == spec == bk.load(tmp_path / "whole.nc").specification


def test_larger_strata_keep_their_estimates(tmp_path):
    fit = BRIEFLY(synthetic_model(untidy_cohort()))
    fit.save(tmp_path / "fit.nc")
    loaded, kept = bk.load(tmp_path / "fit.nc"), ["s1", "s2", "s3", "s4", "s5"]
    assert loaded.trace["posterior"]["mu"].equals(fit.trace["posterior"]["mu"].sel(stratum=kept))
    assert shown_assumptions(loaded) == shown_assumptions(fit)


def test_a_table_of_person_years_keeps_its_small_strata(tmp_path):
    cells = PEOPLE.assign(deaths=np.arange(40) + 5, years=1000.0)
    fit = bk.naive(bk.Model("deaths ~ 1", cells, dose(), family="poisson", person_time="years"))
    fit.save(tmp_path / "fit.nc")
    assert bk.load(tmp_path / "fit.nc").specification == fit.specification


def test_a_file_that_holds_identifiers_opens_and_does_not_pass_them_on(tmp_path, monkeypatch):
    fit = WALD(by_person())
    with monkeypatch.context() as as_released:
        as_released.setattr(files, "shareable", lambda fit: fit)
        fit.save(tmp_path / "old.nc")
    old = bk.load(tmp_path / "old.nc")
    assert old.specification == fit.specification
    old.save(tmp_path / "new.nc")
    assert not leaks(tmp_path / "new.nc")


STUDIES = {
    "compare": partial(bk.compare, methods=["maximum_likelihood"], scenarios=["shared-mixed"]),
    "simulation": partial(
        bk.simulation_study, methods=["maximum_likelihood"], theta=300, replicates=2
    ),
}


@pytest.mark.parametrize("name", STUDIES)
def test_a_checkpoint_names_nobody_and_resumes(tmp_path, name):
    study = partial(STUDIES[name], by_person(), seed=1, cores=1, checkpoint=tmp_path)
    first = study()
    assert not any(map(leaks, tmp_path.iterdir()))
    assert study().table.select_dtypes("number").equals(first.table.select_dtypes("number"))


def test_a_checkpoint_that_lists_the_strata_is_still_told_from_others(tmp_path, monkeypatch):
    def study(correlation):
        model = bk.Model("thyroiditis ~ clinic", PEOPLE, dose(correlation=correlation))
        return bk.compare(model, methods=["naive"], seed=1, cores=1, checkpoint=tmp_path)

    table = dict.fromkeys(PEOPLE.key, 0.3)
    with monkeypatch.context() as as_released:
        as_released.setattr(checkpoint, "_without_labels", lambda value: value)
        study(table)
    assert "PATIENT039" in json.dumps(json.loads((tmp_path / "study.json").read_text()))
    assert study(table).complete
    with pytest.raises(bk.DataError, match=r"different study.*correlation"):
        study(table | {"PATIENT007": 0.4})
