"""Effective draws a second for each sampler, and the time of a whole `berkson fit` process."""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import nutpie
import xarray as xr
from arviz_stats.base import array_stats

import berkson as bk
from benchmarks.common import benchmark_cohort, benchmark_model, one_core, print_table
from benchmarks.peers import pymc_graph, run_jags
from berkson.fit.mcmc.samplers import SAMPLERS
from berkson.fit.mcmc.settings import Run, choose_sampler
from berkson.models.model import problem_of

ROUNDS = 3
TARGET_ESS = 4000
NUTS_TUNE = 300


class Result(NamedTuple):
    """One run. Seconds include warm-up, but neither compilation nor diagnostics."""

    seconds: float
    mean: float
    bulk: float
    tail: float
    slowest: float
    compile_seconds: float = 0.0


def measure(draws: dict[str, np.ndarray], seconds: float) -> Result:
    """Summarise draws given as (chain, draw, ...) arrays."""
    theta = draws.pop("theta")
    slowest = min(np.min(array_stats.ess(x, chain_axis=0, draw_axis=1)) for x in draws.values())
    tail = array_stats.ess(theta, method="tail", prob=(0.05, 0.95))
    return Result(seconds, theta.mean(), float(array_stats.ess(theta)), float(tail), slowest)


def _arrays(trace: xr.DataTree) -> dict[str, np.ndarray]:
    variables = trace["posterior"].data_vars.items()
    return {name: x.to_numpy() for name, x in variables if name != "own_error"}


def run_berkson(model: bk.Model, sampler: str, seed: int) -> Result:
    """Run one of the package's samplers for its default length."""
    problem = problem_of(model)
    chosen = choose_sampler(SAMPLERS, problem, sampler)
    next(chosen.run(problem, Run(10, 50, 1, 1, seed, False)))  # loads the compiled kernels
    started = time.perf_counter()
    output = next(chosen.run(problem, Run(chosen.draws, chosen.tune, 4, 1, seed, False)))
    seconds = time.perf_counter() - started
    return measure(_arrays(output.trace()), seconds)


def run_nutpie(model: bk.Model, integrate_true_dose: bool, seed: int) -> Result:
    """Run nutpie for about as long as an effective sample size of 4,000 takes."""
    started = time.perf_counter()
    compiled = nutpie.compile_pymc_model(pymc_graph(model, integrate_true_dose), freeze_model=True)
    compiled_at = time.perf_counter()
    trace = nutpie.sample(
        compiled,
        draws=750 if integrate_true_dose else 1750,
        tune=NUTS_TUNE,
        chains=4,
        cores=1,
        seed=seed,
        progress_bar=False,
        save_warmup=False,
    )
    seconds = time.perf_counter() - compiled_at
    return measure(_arrays(trace), seconds)._replace(compile_seconds=compiled_at - started)


def run_command() -> tuple[float, float]:
    """Return the seconds and theta's ESS of a whole default `berkson fit` process."""
    options = "--dose dose_gy --gsd gsd --stratum stratum --correlation rho_low,rho_high "
    options += "--classical-share 0.3,0.5 --theta-prior tn:8.5,20 --seed 1 --json"
    with tempfile.TemporaryDirectory() as folder:
        benchmark_cohort().to_csv(path := Path(folder, "synthetic.csv"), index=False)
        command = [Path(sys.executable).with_name("berkson"), "fit", path, *options.split()]
        command += ["--formula", "thyroiditis ~ female"]
        started = time.perf_counter()
        output = subprocess.run(command, check=True, capture_output=True).stdout
        return time.perf_counter() - started, json.loads(output)["summary"]["theta"]["ess"]


def main() -> None:
    """Run the samplers in turn, several times, and report medians."""
    model = benchmark_model()
    contenders = {
        "berkson, tuned": lambda seed: run_berkson(model, "auto", seed),
        "berkson, the paper's": lambda seed: run_berkson(model, "paper", seed),
        "nutpie, L integrated out": lambda seed: run_nutpie(model, False, seed),
        "nutpie, X integrated out too": lambda seed: run_nutpie(model, True, seed),
    }
    results: dict[str, list[Result]] = {name: [] for name in contenders}
    commands = []
    with one_core():
        for seed in range(1, ROUNDS + 1):
            for name, run in contenders.items():
                results[name].append(run(seed))
            commands.append(run_command())
        if shutil.which("jags"):
            results["JAGS (one run)"] = [measure(*run_jags(model, tune=100, draws=500))]
        else:
            print("JAGS is not installed, and is left out.\n")

    rates = {
        name: np.median([np.array([r.bulk, r.tail, r.slowest]) / r.seconds for r in runs], axis=0)
        for name, runs in results.items()
    }
    tuned = rates["berkson, tuned"][0]
    print_table(
        ["Sampler", "Mean of theta", "Bulk ESS/s", "Tail ESS/s", "Slowest other", "Tuned / this"],
        [
            [
                name,
                f"{np.mean([r.mean for r in results[name]]):.2f}",
                *(f"{x:,.0f}" if x >= 10 else f"{x:.2g}" for x in rate),
                f"{tuned / rate[0]:,.0f}",
            ]
            for name, rate in rates.items()
        ],
    )

    seconds, ess = np.median(commands, axis=0)
    rows = [[f"`berkson fit`, whole process (ESS {ess:,.0f})", "", f"{seconds:.2f}", "1"]]
    for name in [name for name in contenders if name.startswith("nutpie")]:
        compiling = np.median([r.compile_seconds for r in results[name]])
        total = compiling + TARGET_ESS / rates[name][0]
        rows.append([name, f"{compiling:.1f}", f"{total:.1f}", f"{total / seconds:.1f}"])
    print_table([f"To an ESS of {TARGET_ESS:,}", "Compiling, s", "In all, s", "Ratio"], rows)
