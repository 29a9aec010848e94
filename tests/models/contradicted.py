"""Synthetic studies that keep or break the error model's assumptions.

Each takes a generator and a number of rows, and returns a table and an exposure.
"""

from functools import partial

import numpy as np
import pandas as pd

import berkson as bk

SHAPES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "skewed": lambda rng, n: rng.lognormal(0, 1, n),
    "heavy-tailed": lambda rng, n: rng.standard_t(3, n),
}


def doses(rng, n, *, slope=0.0, strata=10, decimals=12, limit=0.0, share=(0.2, 0.6), group=1):
    """GSDs differ between strata, with their mean doses. `slope` relates them within strata."""
    stratum = rng.integers(strata, size=n)
    mean, own = rng.normal(size=strata)[stratum], rng.normal(size=n)
    log_gsd = np.clip(0.8 - 0.1 * mean + slope * own + rng.normal(0, 0.26, n), 0.3, 1.8)
    dose = np.exp(mean + own - 2 + 0.4**0.5 * log_gsd * rng.normal(size=n))
    lowest = np.quantile(dose, limit)
    dose = np.where(dose < lowest, lowest / 2, dose).round(decimals)
    table = pd.DataFrame({"dose": dose, "gsd": np.exp(log_gsd).round(2), "s": stratum})
    if group > 1:
        weights = rng.lognormal(0, 1, max(n // group, 3))
        table = table.iloc[rng.choice(weights.size, n, p=weights / weights.sum())]
    exposure = bk.ReconstructedDose("dose", gsd="gsd", stratum="s", classical_share=share)
    return table.reset_index(drop=True), exposure


def row_sds(rng, n, *, shape="normal", slope=0.0, by_covariate=0.0, decimals=12):
    z = rng.normal(size=n)
    x = SHAPES[shape](rng, n) + by_covariate * z
    sd = np.abs(0.7 + slope * x) * rng.lognormal(by_covariate * z / 2, 0.4)
    table = pd.DataFrame({"w": rng.normal(x, sd).round(decimals), "se": sd, "z": z})
    return table, bk.ClassicalError("w", sd="se", exposure="~ z")


def _chosen(rng, reading, by_reading):
    """Choose 40% at random, or the top 30% of readings with this share of the rest."""
    if by_reading is None:
        return rng.random(reading.size) < 0.4
    return (reading > np.quantile(reading, 0.7)) | (rng.random(reading.size) < by_reading)


def validated(rng, n, *, shape="normal", shift=0.0, scale=1.0, by_reading=None, errors="normal"):
    x = SHAPES[shape](rng, n)
    w = shift + scale * x + 0.6 * SHAPES[errors](rng, n)
    gold = np.where(_chosen(rng, w, by_reading) | (np.arange(n) < 2), x, np.nan)
    return pd.DataFrame({"w": w, "gold": gold}), bk.ClassicalError("w", true="gold")


def replicated(rng, n, *, shape="normal", shift=0.0, scale=1.0, by_reading=None, decimals=12):
    """Everyone has a first reading, some a second, and a few a third."""
    w1, w2, w3 = rng.normal(SHAPES[shape](rng, n), 0.6, (3, n))
    w2 = np.where(_chosen(rng, w1, by_reading) | (np.arange(n) < 2), shift + scale * w2, np.nan)
    table = pd.DataFrame({"w1": w1, "w2": w2, "w3": np.where(rng.random(n) < 0.2, w3, np.nan)})
    return table.round(decimals), bk.ClassicalError(["w1", "w2", "w3"])


def censored(rng, n, *, limits=(0.2,), substitute=0.5, decimals=12):
    """Each row goes to a laboratory, whose detection limit is one of these quantiles."""
    w = rng.lognormal(3, 0.5, n)
    limit = rng.choice(np.quantile(w, limits), n)
    w = np.where(w < limit, substitute * limit, w).round(decimals)
    return pd.DataFrame({"w": w}), bk.ClassicalError("w", sd=3)


def counts(rng, n):
    """Whole numbers, of which the lowest is the commonest."""
    return pd.DataFrame({"w": rng.exponential(3, n).round()}), bk.ClassicalError("w", sd=1)


def binary(rng, n):
    return pd.DataFrame({"w": np.arange(n) < 0.3 * n}).astype(int), bk.ClassicalError("w", sd=0.3)


SOUND = {
    "doses": doses,
    "doses in tiny strata": lambda rng, n: doses(rng, n, strata=n // 2),
    "rounded doses": partial(doses, decimals=2),
    "doses assigned by group": partial(doses, group=20, strata=2),
    **{f"row SDs, {shape}": partial(row_sds, shape=shape) for shape in SHAPES},
    "row SDs that follow a covariate": partial(row_sds, by_covariate=0.7),
    "row SDs, rounded": partial(row_sds, decimals=0),
    **{f"validation, {shape}": partial(validated, shape=shape) for shape in SHAPES},
    "validation, heavy-tailed errors": partial(validated, errors="heavy-tailed"),
    **{f"replicates, {shape}": partial(replicated, shape=shape) for shape in SHAPES},
    "replicates, rounded": partial(replicated, decimals=0),
    "validation of high readings only": partial(validated, shape="skewed", by_reading=0),
    "validation mostly of high readings": partial(validated, shape="skewed", by_reading=0.15),
    "replicates of high readings only": partial(replicated, by_reading=0),
    "replicates mostly of high readings": partial(replicated, by_reading=0.15),
    "counts": counts,
}
TRACKS, SYSTEMATIC, PILE = "an SD that tracks the value", "a systematic error", "a pile of readings"
BROKEN = {
    "GSD falls with dose": (partial(doses, slope=-0.15), TRACKS),
    "SD grows with the value": (partial(row_sds, shape="skewed", slope=0.5), TRACKS),
    "two values": (binary, "a two-valued reading"),
    "validation, shifted": (partial(validated, shift=0.5), SYSTEMATIC),
    "validation, rescaled": (partial(validated, scale=0.6), SYSTEMATIC),
    "replicate shifted": (partial(replicated, shift=-0.5), SYSTEMATIC),
    "replicate rescaled": (partial(replicated, scale=0.6), SYSTEMATIC),
    "readings coded 0": (partial(censored, substitute=0), PILE),
    "rounded readings at half the limit": (partial(censored, limits=(0.4,), decimals=0), PILE),
    "two limits": (partial(censored, limits=(0.02, 0.4), substitute=1), PILE),
    "doses at half the limit": (partial(doses, limit=0.2), PILE),
}
