"""Effective draws of the slope a second, for a logistic outcome with two replicates.

JAGS is given four forms of the model, each on the replicates' sufficient statistics and with
centred covariates, and is judged by the best.
"""

import shutil
import time
from itertools import product

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy.special import expit

import berkson as bk
from benchmarks.common import one_core, print_table
from benchmarks.peers import jags_draws

ROUNDS = 3
PEOPLE = 641
JAGS_TUNE, JAGS_DRAWS = 100, 2000

_JAGS_SHARED = """
  slope ~ dnorm(0, 0.01)
  level ~ dnorm(0, 0.01)
  smoking ~ dnorm(0, 0.01)
  a0 ~ dnorm(0, 0.01)
  a1 ~ dnorm(0, 0.01)
  tau_u ~ dgamma(100, 1)
  tau_x ~ dgamma(10, 1)
  within ~ dgamma(people / 2, tau_u / 2)
  for (g in 1:2) {
    mu[g] <- a0 + a1 * z[g]
    shift[g] <- smoking * z[g]
  }
  for (i in 1:people) {
    y[i] ~ dbern(ilogit(level + slope * x[i] + shift[k[i]]))
  }
"""
_JAGS_FORMS = {
    "centred": """
  for (i in 1:people) {
    x[i] ~ dnorm(mu[k[i]], tau_x)
    w[i] ~ dnorm(x[i], 2 * tau_u)
  }
""",
    "non-centred": """
  precision <- tau_x + 2 * tau_u
  weight <- 2 * tau_u / precision
  for (i in 1:people) {
    w[i] ~ dnorm(mu[k[i]], tau_x * weight)
    e[i] ~ dnorm(0, 1)
    x[i] <- weight * w[i] + (1 - weight) * mu[k[i]] + e[i] / sqrt(precision)
  }
""",
}


def synthetic_study() -> pd.DataFrame:
    """Return data of the size and with the estimates of the Framingham subset of Muff et al."""
    rng = np.random.default_rng(1)
    smoking = rng.binomial(1, 0.74, PEOPLE)
    true = rng.normal(0.015 - 0.02 * smoking, 20**-0.5)
    first, second = rng.normal(true, 76**-0.5, (2, PEOPLE))
    disease = rng.binomial(1, expit(-2.36 + 1.9 * true + 0.4 * smoking))
    return pd.DataFrame({"disease": disease, "smoking": smoking, "w1": first, "w2": second})


def run_berkson(table: pd.DataFrame, seed: int) -> tuple[np.ndarray, float]:
    """Return the slope's draws and the seconds of a whole default `bk.sample`."""
    priors = dict.fromkeys(["slope", "beta", "alpha"], bk.priors.Normal(0, 10))
    priors["error_sd"] = bk.priors.InverseGamma(100, 1)
    priors["exposure_sd"] = bk.priors.InverseGamma(10, 1)
    model = bk.Model("disease ~ smoking", table, bk.ClassicalError(["w1", "w2"]), priors=priors)
    bk.sample(model, draws=10, tune=10, cores=1, progressbar=False)  # loads the compiled kernels
    started = time.perf_counter()
    fit = bk.sample(model, seed=seed, cores=1, progressbar=False)
    return fit.trace["posterior"]["slope"].to_numpy(), time.perf_counter() - started


def run_jags(table: pd.DataFrame, form: str, glm: bool, seed: int) -> tuple[np.ndarray, float]:
    """Return the slope's draws and the seconds spent after compiling."""
    data = {
        "y": table["disease"],
        "k": table["smoking"] + 1,
        "z": np.arange(2) - table["smoking"].mean(),
        "w": (table["w1"] + table["w2"]) / 2,
        "within": np.sum((table["w1"] - table["w2"]) ** 2) / 2,
        "people": len(table),
    }
    start = {"slope": 1.5, "level": -2, "tau_u": 76, "tau_x": 20, ".RNG.seed": seed}
    model = f"model {{{_JAGS_SHARED}{_JAGS_FORMS[form]}}}"
    draws, seconds = jags_draws(model, data, start, ("slope",), JAGS_TUNE, JAGS_DRAWS, glm=glm)
    return draws["slope"], seconds


def main() -> None:
    """Run the samplers in turn, several times, and report medians."""
    table, results = synthetic_study(), {"berkson, default": []}
    forms = list(product(_JAGS_FORMS, (False, True))) if shutil.which("jags") else []
    if not forms:
        print("JAGS is not installed, and is left out.\n")
    with one_core():
        for seed in range(1, ROUNDS + 1):
            results["berkson, default"].append(run_berkson(table, seed))
            for form, glm in forms:
                name = f"JAGS, {form}" + (", glm module" if glm else "")
                results.setdefault(name, []).append(run_jags(table, form, glm, seed))
    rates = {
        name: np.median([array_stats.ess(draws) / seconds for draws, seconds in runs])
        for name, runs in results.items()
    }
    rows = []
    for name, runs in results.items():
        slope = np.concatenate([draws.ravel() for draws, _ in runs])
        ratio = rates["berkson, default"] / rates[name]
        rows.append(
            [
                name,
                f"{slope.mean():.2f} ({slope.std():.2f})",
                f"{rates[name]:,.0f}",
                f"{ratio:,.0f}",
            ]
        )
    print_table(["Sampler", "Slope (SD)", "Bulk ESS/s", "berkson / this"], rows)
