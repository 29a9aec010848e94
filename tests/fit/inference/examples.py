"""Synthetic studies whose exposure is known only with error."""

import numpy as np
import pandas as pd

import berkson as bk
from tests.designs import outcomes

TRUE_SLOPE, TRUE_THETA = 0.5, 1.0


def normal_study(people=400, seed=0, groups=40):
    """True exposure x is L plus Berkson error, half of it shared. w1 and w2 measure x, and wl L."""
    rng = np.random.default_rng(seed)
    z, group = rng.normal(size=people), np.arange(people) * groups // people
    latent = 0.5 * z + rng.normal(size=people)
    x = latent + 0.6 * 0.5**0.5 * (rng.normal(size=groups)[group] + rng.normal(size=people))
    w1, w2, wl = np.array([x, x, latent]) + rng.normal(0, 0.6, (3, people))
    table = outcomes(TRUE_SLOPE * x, z, rng)
    validated = np.where(rng.random(people) < 0.2, x, np.nan)
    return table.assign(x=x, w1=w1, w2=w2, wl=wl, latent=latent, group=group, validated=validated)


def dose_study(people=400, seed=0, strata=4):
    """The model of Li et al. with GSD 1.8, and a classical share and a correlation of 0.5."""
    rng = np.random.default_rng(seed)
    stratum, half = np.arange(people) % strata, np.log(1.8) * 0.5**0.5
    latent = rng.normal(np.linspace(-0.5, 0.5, strata)[stratum], 0.8)
    berkson = half * 0.5**0.5 * (rng.normal(size=strata)[stratum] + rng.normal(size=people))
    exposed = rng.random(people) > 0.15
    table = outcomes(
        np.log1p(TRUE_THETA * exposed * np.exp(latent + berkson)), rng.normal(size=people), rng
    )
    dose = exposed * np.exp(rng.normal(latent, half))
    return table.assign(dose=dose, stratum=stratum, female=rng.integers(2, size=people))


def gustafson_study(rng, people=250):
    """Section 4.2 of Gustafson (2004), with both its designs: 10 true values, or two replicates."""
    z = rng.normal(size=people)
    x = rng.normal(0.75 * z, 0.4375**0.5)
    w1, w2 = rng.normal(x, 0.5, (2, people))
    validated = np.where(np.arange(people) < 10, x, np.nan)
    level = rng.normal(0.5 * x + 0.25 * z)
    return pd.DataFrame({"level": level, "z": z, "w1": w1, "w2": w2, "validated": validated})


DOSE = bk.ReconstructedDose(
    "dose", gsd=1.8, stratum="stratum", correlation=0.5, classical_share=0.5
)
REPLICATES = bk.ClassicalError(["w1", "w2"])
SHARED = bk.BerksonError("latent", sd=0.6, group="group", correlation=0.5)
MIXED = bk.BerksonError("wl", sd=0.6, group="group", correlation=0.5, classical_sd=0.6)
