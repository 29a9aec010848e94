"""Dose realizations: the memory of a large fit, and Bayesian averaging beside JAGS."""

import os
import resource
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

import berkson as bk
from benchmarks.common import one_core, print_table

PEOPLE, REALIZATIONS = 50_000, 1000
TARGET_ESS, ROUNDS = 1000, 5
COLUMNS = [f"V{k}" for k in range(1, 11)]
PRIOR = bk.priors.Normal(0, 1000**0.5)

# The intercept is sampled at the mean dose, which removes its ridge with theta. `offset` is 0 in
# the plain form. Indexing the doses by k instead takes JAGS minutes to compile.
_JAGS_MODEL = """data {
  for (i in 1:people) {
    for (j in 1:count) {
      dose[i, j] <- listed[j + count * (i - 1)]
    }
  }
}
model {
  theta ~ dnorm(0, 0.001) T(floor, )
  offset <- log(1 + theta * centre)
  level ~ dnorm(offset, 0.001)
  Intercept <- level - offset
  baseline <- exp(Intercept)
  k ~ dcat(chance)
  for (j in 1:count) {
    chosen[j] <- equals(j, k)
  }
  for (i in 1:people) {
    y[i] ~ dbern(1 - 1 / (1 + baseline * (1 + theta * inprod(dose[i, ], chosen))))
  }
}"""


def synthetic_table(people: int, count: int, odds: float, shared: float) -> pd.DataFrame:
    """Return a cohort with its realizations, without ever copying them."""
    rng, doses = np.random.default_rng(1), np.empty((count, people))
    central = rng.gamma(1, 1, people)
    for row in doses:
        row[:] = central * np.exp(shared * rng.normal() + 0.2 * rng.normal(size=people))
    table = pd.DataFrame(doses.T, columns=[f"V{k + 1}" for k in range(count)], copy=False)
    # As in practice, the truth is not among the realizations.
    true = central * np.exp(0.2 * rng.normal(size=people))
    table["Y.binomial"] = (rng.random(people) > 1 / (1 + odds * (1 + 0.8 * true))).astype(int)
    table.attrs["synthetic"] = True
    return table


def large_fit(people: int, count: int) -> None:
    """Print a fresh process's peak bytes before and after a fit, and the fit's seconds."""
    unit = 1 if sys.platform == "darwin" else 1024
    table = synthetic_table(people, count, odds=0.01, shared=0.2)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    started = time.perf_counter()
    model = bk.Model("Y.binomial ~ 1", table, bk.DoseRealizations(table.columns[:count]))
    bk.maximum_likelihood(model)
    seconds = time.perf_counter() - started
    print(before, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit, seconds)


def memory(people: int = PEOPLE, count: int = REALIZATIONS) -> None:
    """Print the peak memory of Monte Carlo maximum likelihood, with a profile interval."""
    code = f"from benchmarks.realizations import large_fit; large_fit({people}, {count})"
    output = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", code], check=True, stdout=subprocess.PIPE
    )
    before, peak, seconds = map(float, output.stdout.split())
    matrix = 8 * people * count
    sizes = [f"{size / 1e6:,.0f}" for size in (matrix, before, peak)]
    print(
        f"Monte Carlo maximum likelihood, {count:,} synthetic realizations of {people:,} people\n"
    )
    print_table(
        ["dose matrix, MB", "process with the table, MB", "peak, MB", "peak / matrix", "seconds"],
        [[*sizes, f"{peak / matrix:.2f}", f"{seconds:.1f}"]],
    )


def least_ess(draws: dict[str, np.ndarray]) -> float:
    """Return the smaller bulk ESS of the two parameters."""
    return min(float(array_stats.ess(values, method="bulk")) for values in draws.values())


def run_ours(table: pd.DataFrame, seed: int, **settings: int) -> tuple[float, float, float]:
    """Return the seconds from the table to the summary, the least ESS, and the mean of theta."""
    started = time.perf_counter()
    priors = {"theta": PRIOR, "Intercept": PRIOR}
    model = bk.Model("Y.binomial ~ 1", table, bk.DoseRealizations(COLUMNS), priors=priors)
    summary = bk.sample(model, seed=seed, cores=1, progressbar=False, **settings).summary()
    return time.perf_counter() - started, summary["ess"].min(), summary.loc["theta", "estimate"]


def run_theirs(table: pd.DataFrame, centred: bool) -> tuple[float, float, float]:
    """Return the same for one chain of JAGS, whose compilation is not counted."""
    from benchmarks.peers import jags_draws

    doses = table[COLUMNS].to_numpy()
    data = {
        "y": table["Y.binomial"],
        "listed": doses,
        "people": len(table),
        "count": len(COLUMNS),
        "chance": np.ones(len(COLUMNS)),
        "floor": -1 / doses.max(),
        "centre": doses.mean() * centred,
    }
    start = {"theta": 0.5, "level": -0.5, "k": 1, ".RNG.seed": 1}
    draws, seconds = jags_draws(_JAGS_MODEL, data, start, ("theta", "Intercept"), 50, 1000)
    return seconds, least_ess(draws), draws["theta"].mean()


def speed() -> None:
    """Print the time to an effective sample of `TARGET_ESS`, on one core."""
    folder = os.environ.get("BERKSON_REFERENCE_DATA")
    if folder:
        table, name = pd.read_csv(Path(folder, "ameras_example", "data.csv")), "the ameras example"
    else:
        table, name = synthetic_table(3000, len(COLUMNS), odds=0.4, shared=0), "synthetic data"
    short = {"draws": 400, "tune": 100}
    run_ours(table, 0, **short)  # imports and compilation, which JAGS is not charged for either
    with one_core():
        runs = sorted(run_ours(table, seed, **short) for seed in range(1, ROUNDS + 1))
        results = {
            "berkson, draws=400, tune=100": runs[ROUNDS // 2],
            "berkson, defaults": run_ours(table, 1),
        }
        if shutil.which("jags"):
            results["JAGS, intercept at the mean dose"] = run_theirs(table, centred=True)
            results["JAGS, plain"] = run_theirs(table, centred=False)
    rows, ours = [], 0.0
    for key, (seconds, ess, mean) in results.items():
        # Passing the target counts in JAGS's favour, and not in ours.
        needed = seconds * max(TARGET_ESS / ess, key.startswith("berkson"))
        ours = ours or needed
        timing = [f"{needed:.2f}", f"{needed / ours:.0f}"]
        rows.append([key, f"{seconds:.2f}", f"{ess:,.0f}", f"{mean:.3f}", *timing])
    print(f"Bayesian averaging on {name}, one core, warm-up included\n")
    target = f"seconds to ESS {TARGET_ESS:,}"
    print_table(["sampler", "seconds", "least ESS", "theta", target, "ratio"], rows)


def main() -> None:
    """Run both. A child's peak starts at its parent's size, so memory comes first."""
    memory()
    speed()
