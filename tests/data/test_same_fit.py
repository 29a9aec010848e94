"""One synthetic table, with missing codes, labels, flags and dates, in every format."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

import berkson as bk
from tests.data.writers import BINARY, TEXT

PEOPLE = 60
FORMULA = "y ~ smoke + I(a + b) + I((seen - born).dt.days / 1000)"


@settings(max_examples=6)
@given(
    seed=st.integers(0, 2**32 - 1),
    code=st.sampled_from([99.9, -9.99, -9.0, 999.99]),
    precision=st.sampled_from(["float32", "float64"]),
    refused=st.sampled_from([-7, 8, 99]),
)
def test_every_format_gives_the_same_fit(tmp_path_factory, seed, code, precision, refused):
    rng = np.random.default_rng(seed)
    labels = {"smoke": {1: "current", 2: "former", 3: "never", refused: "Refused"}}
    days = rng.integers(0, 9000, (2, PEOPLE))
    table = pd.DataFrame(
        {
            "y": rng.normal(size=PEOPLE).round(3),
            "dose": (rng.integers(0, 64, PEOPLE) / 16).astype(precision),  # exact in both
            "smoke": rng.permutation(np.resize([1, 2, 3, 1, 2, 3, refused], PEOPLE)),
            "a": rng.random(PEOPLE) < 0.5,
            "b": rng.random(PEOPLE) < 0.5,
            "born": pd.Timestamp("1940-01-01") + pd.to_timedelta(days[0], "D"),
            "seen": pd.Timestamp("1980-01-01") + pd.to_timedelta(days[1], "D"),
        }
    )
    lacking = rng.choice(PEOPLE, 6, replace=False)
    table.loc[lacking[:4], "dose"] = np.array(code, precision)
    table.loc[lacking[4:], "dose"] = np.nan

    used = table.drop(lacking).query("smoke != @refused")
    design = [used.dose, np.ones(len(used)), used.smoke == 2, used.smoke == 3]
    design += [used.a.astype(int) + used.b, (used.seen - used.born).dt.days / 1000]
    expected = sm.OLS(used.y.to_numpy(), np.column_stack(design).astype(float)).fit().params

    folder, hashes = tmp_path_factory.mktemp("formats"), set()
    for kind, write in (BINARY | TEXT).items():
        write(table, folder / f"table.{kind}", labels)
        # Text holds the label, and a statistical package the code.
        mark = refused if kind.endswith(("dta", "sav")) else "Refused"
        read = bk.read_table(folder / f"table.{kind}", missing_values=[code, mark])
        model = bk.Model(FORMULA, read, bk.ExactExposure("dose"), family="gaussian", missing="drop")
        fit = bk.naive(model, interval="wald")
        assert fit.specification["data"]["dropped_rows"] == PEOPLE - len(used), kind
        assert fit.summary().estimate[:6].tolist() == pytest.approx(expected, abs=1e-5), kind
        hashes.add(fit.specification["data"]["sha256"])
    assert len(hashes) == 1
