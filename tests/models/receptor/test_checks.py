"""A ReceptorModel refuses what it cannot fit, and names the cause."""

import numpy as np
import pandas as pd
import pytest

import berkson as bk
from berkson.models.receptor.identifiability import require_identified
from tests.receptor_data import SPECIES, ZEROS, receptor_model, synthetic_days

TABLE = synthetic_days(40)[0].reset_index(drop=True)


def with_cell(name, value):
    table = TABLE.astype({name: object if isinstance(value, str) else float})
    table.loc[3, name] = value
    return table


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"zeros": {**ZEROS, "traffic": ["Si"]}}, "'traffic' is not identified.*2 preassigned"),
        ({"zeros": {**ZEROS, "traffic": ["Si", "Si"]}}, "'traffic'.*it has 1"),
        ({"zeros": {**ZEROS, "sulfate": ["EC", "SO4"]}}, "'soil'.*rank 1, not 2.*with 'sulfate'"),
        ({"zeros": {**ZEROS, "sulfate": SPECIES[1:]}}, "'sulfate'.*at least two species"),
        ({"zeros": {"a": ["Al"], "b": ["Si"]}, "species": SPECIES[:4]}, "4 species cannot"),
        ({"zeros": {**ZEROS, "soil": ["EC", "S04"]}}, "'soil'.*Did you mean 'SO4'"),
        ({"zeros": {**ZEROS, "soil": "EC"}}, "must be a list"),
        ({"zeros": {1: []}}, "must be text"),
        ({"zeros": [["EC"]]}, "must be a dict"),
        ({"species": "Al"}, "list of column names"),
        ({"species": [*SPECIES, "al"]}, "listed twice"),
        ({"formula": "poisson ~ heat"}, "family must be 'gaussian' or 'poisson'"),
        ({"formula": "poisson ~ heat", "family": "binomial"}, "family must be"),
        ({"formula": "poisson ~ SO4", "family": "poisson"}, "'SO4' is a species"),
        ({"formula": "poisson ~ poisson", "family": "poisson"}, "also a covariate"),
        ({"formula": "poisson ~ heat - 1", "family": "poisson"}, "needs its intercept"),
        ({"formula": "poisson ~ nothing(heat)", "family": "poisson"}, "Cannot evaluate"),
        ({"missing": "ignore"}, "missing must be"),
        ({"priors": {"effect": bk.priors.Normal(0, 1)}}, "no prior 'effect'"),
        ({"priors": {"profile": bk.priors.Normal(0, 1)}}, "TruncatedNormal"),
    ],
)
def test_bad_specifications(changes, message):
    with pytest.raises(bk.ModelError, match=message):
        bk.ReceptorModel(TABLE, **{"species": SPECIES, "zeros": ZEROS, **changes})


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.to_numpy(), "must be a pandas DataFrame"),
        (TABLE.iloc[:0], "no rows"),
        (TABLE.iloc[:10], "10 days for 10 species"),
        (TABLE.drop(columns="Zn"), "species column 'Zn' is not in the data"),
        (with_cell("Zn", "<0.01"), "limits in place of values: row 3"),
        (with_cell("Zn", "lost"), "not a number: row 3"),
        (with_cell("Zn", np.inf), "infinite"),
        (with_cell("Zn", -999), "negative concentrations.*row 3"),
        (TABLE.assign(Zn=np.nan), "'Zn' has 0 values"),
        (TABLE.assign(Zn=0.2), "'Zn' is 0.2 on every day"),
        (TABLE.assign(OC=1.4 * TABLE.EC), "'EC', 'OC' determine one another"),
        (TABLE.assign(OC=TABLE.Al + TABLE.Si), "'Al', 'Si', 'OC' determine"),
        (with_cell("poisson", 2.5), "not a count: row 3"),
        (with_cell("poisson", -1), "not a count: row 3"),
        (with_cell("poisson", np.nan), "missing='drop' in bk.ReceptorModel"),
        (with_cell("heat", np.nan), "'heat' has missing values: row 3"),
        (TABLE.assign(poisson=0), "is 0 on every day"),
        (TABLE.assign(heat=1), "collinear"),
    ],
)
def test_bad_data(table, message):
    with pytest.raises(bk.DataError, match=message):
        receptor_model(table, "poisson")


def test_the_rank_condition_is_that_of_profiles_with_random_entries():
    rng, verdicts = np.random.default_rng(0), set()
    for _ in range(150):
        free = np.c_[rng.random((4, 7)) < 0.4, np.ones((4, 8), bool)]
        profiles = free * rng.random(free.shape)
        expected = all(
            (~row).sum() >= 3 and np.linalg.matrix_rank(np.delete(profiles, k, 0)[:, ~row]) == 3
            for k, row in enumerate(free)
        )
        verdicts.add(expected)
        if expected:
            require_identified(free, "abcd", range(15))
        else:
            with pytest.raises(bk.ModelError, match="is not identified"):
                require_identified(free, "abcd", range(15))
    assert verdicts == {True, False}


def test_gaps_are_counted_and_the_table_is_left_alone():
    table = with_cell("heat", np.nan).astype({"Zn": object})
    table.loc[5, "Zn"], table.loc[6, "Al"] = "NA", -0.01
    before = table.copy()
    model = receptor_model(table, "poisson", missing="drop")
    assert "SYNTHETIC: 39 days, 10 species, missing concentrations: 1, days dropped: 1" in str(
        model
    )
    assert "soil (no EC, SO4)" in model._repr_html_()
    pd.testing.assert_frame_equal(table, before)
