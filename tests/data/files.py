"""A small synthetic cohort, and the means to write it as other programs would."""

import pandas as pd

import berkson as bk
from berkson.models.exposures.reconstructed.cohort import cohort_of
from berkson.models.model import problem_of
from berkson.models.specification import specification
from tests.cohorts import synthetic_model

PLACES = {"s1": "Iron", "s2": "Graham", "s3": "Lincoln"}


def clean_cohort():
    cohort = bk.synthetic_cohort(60, strata=3, theta=200, seed=4)
    cohort = cohort.drop(columns=["neoplasm", "true_dose_gy"])
    cohort["stratum"] = cohort.stratum.map(PLACES)
    cohort["dose_gy"] = (cohort.dose_gy * 20_000).round(2)  # so that some pass 1,000
    cohort.attrs = {}
    return cohort


def csv_text(cohort=None, **options):
    cohort = clean_cohort() if cohort is None else cohort
    return cohort.to_csv(**{"index": False, "lineterminator": "\n", **options})


def read(folder, content, **options):
    path = folder / "cohort.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return bk.read_table(path, **options)


def with_cells(cohort=None, **changes):
    """Return the cohort with some cells replaced: ``dose_gy={3: "<0.01"}``."""
    cohort = (clean_cohort() if cohort is None else cohort).copy()
    for name, cells in changes.items():
        cohort[name] = pd.Series([cells.get(i, x) for i, x in cohort[name].items()], cohort.index)
    return cohort


def assert_same_model(model, expected=None):
    expected = expected or synthetic_model(clean_cohort())
    assert specification(problem_of(model)) == specification(problem_of(expected))
    assert (cohort_of(problem_of(model)).outcome == cohort_of(problem_of(expected)).outcome).all()
    assert (
        cohort_of(problem_of(model)).covariates == cohort_of(problem_of(expected)).covariates
    ).all()
    assert (problem_of(model).reported == problem_of(expected).reported).all()
