"""Synthetic days from three known sources."""

import numpy as np
import pandas as pd

import berkson as bk

SPECIES = ["Al", "Si", "Ca", "Fe", "EC", "OC", "Zn", "SO4", "NH4", "NO3"]
ZEROS = {"soil": ["EC", "SO4"], "traffic": ["Si", "NH4"], "sulfate": ["Al", "Zn"]}
PROFILES = (
    np.array(
        [
            [15, 40, 17, 12, 0, 8, 1, 0, 2, 5],
            [2, 0, 4, 5, 25, 45, 3, 6, 0, 10],
            [0, 2, 2, 1, 3, 10, 0, 50, 22, 10],
        ]
    )
    / 100
)
SDS = np.array([1.5, 2.0, 3.0])
COVARIANCE = np.array([[1, 0.3, 0.1], [0.3, 1, 0.2], [0.1, 0.2, 1]]) * np.outer(SDS, SDS)
ERROR_SDS = 0.35 * np.sqrt(np.diag(PROFILES.T @ COVARIANCE @ PROFILES))
EFFECTS = {"gaussian": np.array([0.0, 1.5, 0.5]), "poisson": np.array([0.0, 0.05, 0.02])}
CANDIDATES = {
    "two": {"soil": ["SO4"], "sulfate": ["Al"]},
    "three": ZEROS,
    "three, wrong zeros": {
        "soil": ["Fe", "SO4"],
        "traffic": ["Si", "OC"],
        "sulfate": ["Al", "NO3"],
    },
    "four": {
        "soil": ["EC", "SO4", "NH4"],
        "traffic": ["Si", "NH4", "Al"],
        "sulfate": ["Al", "Zn", "Fe"],
        "other": ["Si", "EC", "SO4"],
    },
}


def synthetic_days(days=300, *, seed=0, missing=0.0):
    """Return the table, and the true contributions."""
    rng = np.random.default_rng(seed)
    contributions = rng.multivariate_normal(np.zeros(3), COVARIANCE, days)
    values = (4 * SDS + contributions) @ PROFILES + rng.normal(0, ERROR_SDS, (days, len(SPECIES)))
    values[rng.random(values.shape) < missing] = np.nan
    table = pd.DataFrame(values, pd.date_range("2020-01-01", periods=days), SPECIES)
    table["heat"] = heat = rng.normal(20, 5, days)
    table["gaussian"] = rng.normal(100 + 0.3 * heat + contributions @ EFFECTS["gaussian"], 4)
    table["poisson"] = rng.poisson(np.exp(3 + 0.01 * heat + contributions @ EFFECTS["poisson"]))
    table.attrs["synthetic"] = True
    return table, contributions


def receptor_model(table, family=None, **changes):
    outcome = {"formula": f"{family} ~ heat", "family": family} if family else {}
    return bk.ReceptorModel(table, **{"species": SPECIES, "zeros": ZEROS, **outcome, **changes})


def el_paso_model(folder):
    table = pd.read_csv(folder / "elpaso_pm25/elpaso.csv")
    pattern = pd.read_csv(folder / "elpaso_pm25/prior_mean_profiles.csv")
    zeros = {f"source {k + 1}": list(row.index[row == 0]) for k, row in pattern.iterrows()}
    return bk.ReceptorModel(table, species=list(table), zeros=zeros)


def baltimore_model(folder):
    table = bk.read_table(folder / "epa_baltimore/baltimore_con.csv")
    sulfate, nitrate, soil, traffic = "Sulfate", "Total Nitrate", "Silicon", "Elemental Carbon"
    zeros = {
        "sulfate": [nitrate, soil, traffic],
        "nitrate": [sulfate, soil, traffic],
        "soil": [sulfate, nitrate, traffic],
        "traffic": [sulfate, nitrate, soil],
    }
    species = [name for name in table if name not in ("Date", "PM2.5", "OM")]
    return bk.ReceptorModel(table, species=species, zeros=zeros)
