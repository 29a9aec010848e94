"""Synthetic studies of every outcome family, drawn without the package's own formulas."""

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

import berkson as bk

# family: its formula and arguments, for the columns of `outcomes`
DESIGNS = {
    "bernoulli": ("ill ~ z", {}),
    "binomial": ("successes ~ z", {"trials": "trials"}),
    "poisson": ("count ~ z", {"person_time": "years"}),
    "gaussian": ("level ~ z", {}),
    "cox": ("event ~ z", {"time": "exit", "entry": "entry", "strata": "centre"}),
    "matched": ("case ~ z", {"sets": "set"}),
    "multinomial": ("kind ~ z", {}),
}
Z_COEFFICIENT = 0.4
SET_SIZE = 4


def outcomes(effect, z, rng):
    """Return every family's outcome, given the log relative risk (Gaussian: change in mean)."""
    people, eta = z.size, effect + Z_COEFFICIENT * z
    trials, years = rng.integers(1, 9, people), rng.uniform(0.5, 3, people)
    entry, centre = rng.uniform(0, 0.5, people), rng.integers(3, size=people)
    onset = entry + rng.exponential(4 / (1 + centre) / np.exp(eta))
    leaves = entry + rng.uniform(0.2, 2, people)
    chosen = (eta + rng.gumbel(size=people)).reshape(-1, SET_SIZE)
    chances = softmax(np.column_stack([np.zeros(people), eta - 1, eta - 1.5]), axis=1)
    return pd.DataFrame(
        {
            "z": z,
            "ill": (rng.random(people) < expit(eta - 1.5)).astype(int),
            "trials": trials,
            "successes": rng.binomial(trials, expit(eta - 1.5)),
            "years": years,
            "count": rng.poisson(years * np.exp(eta - 1.5)),
            "level": 10 + eta + rng.normal(0, 0.7, people),
            "centre": centre,
            "entry": entry,
            "exit": np.minimum(onset, leaves),
            "event": (onset < leaves).astype(int),
            "set": np.arange(people) // SET_SIZE,
            "case": (chosen == chosen.max(axis=1, keepdims=True)).ravel().astype(int),
            "kind": np.array(["a", "b", "c"])[rng.multinomial(1, chances).argmax(axis=1)],
        }
    )


def study(people=400, seed=0, effect=lambda dose: 0.5 * dose):
    """Return a study whose exposure, in the column dose, is exact."""
    rng = np.random.default_rng(seed)
    dose = rng.gamma(2, 0.5, people)
    table = outcomes(effect(dose), rng.normal(size=people), rng)
    table.attrs["synthetic"] = True
    return table.assign(dose=dose, female=rng.integers(2, size=people))


def family_model(family, table, exposure=None, **options):
    formula, arguments = DESIGNS[family]
    exposure = exposure or bk.ExactExposure("dose")
    return bk.Model(
        options.pop("formula", formula), table, exposure, family=family, **{**arguments, **options}
    )


def study_with_errors(people, seed, effect, strata=20, unexposed=0.0):
    """Return a study and its dose: GSD 2, half of it classical, Berkson correlation 0.5."""
    rng, stratum, sd = np.random.default_rng(seed), np.arange(people) % strata, np.log(2) / 2**0.5
    latent = rng.normal(np.linspace(-2, 0, strata)[stratum], 0.9)
    berkson = (rng.normal(size=strata)[stratum] + rng.normal(size=people)) / 2**0.5
    exposed = np.arange(people) >= unexposed * people
    true = exposed * np.exp(latent + sd * berkson)
    table = outcomes(effect(true), rng.normal(size=people), rng).assign(
        true=true, dose=exposed * np.exp(rng.normal(latent, sd)), stratum=stratum
    )
    table.attrs["synthetic"] = True
    errors = {"gsd": 2, "stratum": "stratum", "correlation": 0.5, "classical_share": 0.5}
    return table, bk.ReconstructedDose("dose", **errors)
