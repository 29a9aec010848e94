"""Synthetic studies with classical error."""

import numpy as np
import pandas as pd
from scipy.special import expit

import berkson as bk


def section_4_2(seed, people=250):
    """Gustafson's simple scenario, with a binary outcome as well. The slope is 0.5 for both."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=people)
    x = 0.75 * z + rng.normal(0, 0.4375**0.5, people)
    eta = 0.5 * x + 0.25 * z
    return pd.DataFrame(
        {
            "y": eta + rng.normal(size=people),
            "case": rng.binomial(1, expit(eta)),
            "z": z,
            "w1": x + rng.normal(0, 0.5, people),
            "w2": x + rng.normal(0, 0.5, people),
            "gold": np.where(np.arange(people) < 10, x, np.nan),
            "x": x,
        }
    )


def untidy(seed=0, people=14):
    """Every pattern of up to three replicates, with and without a true value. All are positive."""
    rng = np.random.default_rng(seed)
    rows, z = np.arange(people), rng.normal(size=people)
    x = 3 + 0.3 * z + rng.normal(0, 0.5, people)
    table = pd.DataFrame({"z": z, "m": rng.uniform(-1, 1, people), "case": rows % 2})
    table["y"] = x + z + rng.normal(size=people)
    for j in range(3):
        table[f"w{j}"] = np.where(rows % 4 > j, x + rng.normal(0, 0.3, people), np.nan)
    table["gold"] = np.where(rows % 3 == 0, x, np.nan)
    table["sd"] = rng.uniform(0.2, 0.6, people)
    table["assigned"] = x + rng.normal(0, 0.3, people)
    table["town"] = np.array(list("abc"))[rows % 3]
    table["n"] = 1 + rows % 4
    return table


REPLICATES = ["w0", "w1", "w2"]


def untidy_model(family="gaussian", *, sd=None, priors=None, table=None):
    exposure = bk.ClassicalError(REPLICATES, true="gold", sd=sd, exposure="~ z + m")
    return bk.Model(
        ("y" if family == "gaussian" else "case") + " ~ z",
        untidy() if table is None else table,
        exposure,
        family=family,
        modifiers="m",
        priors=priors,
        trials="n" if family == "binomial" else None,
    )
