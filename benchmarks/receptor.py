"""Effective draws a second of the receptor model's slowest profile entry, beside JAGS.

JAGS gets the same priors and the same start in the main mode, in two forms: with the contributions,
where its updates are conjugate, and with them integrated out, by the Wishart likelihood. It also
gets the species' means fixed, which spares it a slow direction.
"""

import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

import berkson as bk
from benchmarks.common import one_core, print_table
from berkson.fit.mcmc.settings import Run, choose_sampler
from berkson.fit.receptor.sample import SAMPLERS
from berkson.models.receptor.model import receptor_problem_of
from berkson.samplers.receptor.modes import find_modes
from berkson.samplers.receptor.state import named_views

_PRIORS = """
  for (e in 1:entries) { entry[e] ~ dnorm(0, 1) T(0, ) }
  for (e in 1:entries) { P[source[e], column[e]] <- entry[e] }
  for (e in 1:zeros) { P[zero_source[e], zero_column[e]] <- 0 }
  for (j in 1:J) { tau[j] ~ dgamma(0.5, 0.005) }
"""
# name: (model, warm-up, draws)
_JAGS_FORMS = {
    "with contributions": (
        """K ~ dwish(identity, q + 1)
  for (t in 1:days) {
    G[t, 1:q] ~ dmnorm(origin, K)
    for (j in 1:J) { X[t, j] ~ dnorm(inprod(G[t, ], P[, j]), tau[j]) }
  }""",
        200,
        6000,
    ),
    # JAGS can update a Wishart node only by conjugacy, so this form uses Bartlett's root.
    "contributions integrated out": (
        """for (k in 1:q) {
    d[k] ~ dchisqr(q + 2 - k)
    A[k, k] <- sqrt(d[k])
    for (m in 1:(k - 1)) { A[k, m] ~ dnorm(0, 1) }
    for (m in (k + 1):q) { A[k, m] <- 0 }
  }
  for (j in 1:J) {
    D[j, j] <- 1 / tau[j]
    for (i in 1:(j - 1)) { D[i, j] <- 0; D[j, i] <- 0 }
  }
  S ~ dwish(inverse(t(P) %*% inverse(A %*% t(A)) %*% P + D), days - 1)""",
        100,
        1500,
    ),
}


def benchmark_model() -> tuple[str, bk.ReceptorModel]:
    """Return the El Paso data if BERKSON_REFERENCE_DATA has them, else synthetic days like them."""
    folder = Path(os.environ.get("BERKSON_REFERENCE_DATA", "."), "elpaso_pm25")
    if folder.is_dir():
        name, table = "El Paso", pd.read_csv(folder / "elpaso.csv")
        free = pd.read_csv(folder / "prior_mean_profiles.csv").to_numpy() > 0
    else:
        name, rng = "Synthetic", np.random.default_rng(1)
        free = ~np.c_[~np.eye(4, dtype=bool), np.zeros((4, 11), bool)]
        profiles = free * np.c_[np.ones((4, 4)), rng.random((4, 11)) ** 2]
        values = rng.multivariate_normal(np.full(4, 4), 0.3 + 0.7 * np.eye(4), 224) @ profiles
        values += rng.normal(0, rng.uniform(0.1, 1, 15) * values.std(axis=0), values.shape)
        table = pd.DataFrame(values).add_prefix("species ")
    zeros = {f"source {k + 1}": list(table.columns[~row]) for k, row in enumerate(free)}
    return name, bk.ReceptorModel(table, species=list(table), zeros=zeros)


def run_berkson(model: bk.ReceptorModel, sampler: str) -> tuple[np.ndarray, float]:
    """Return the working profiles of a default run, and its seconds with search and warm-up."""
    problem = receptor_problem_of(model)
    chosen = choose_sampler(SAMPLERS, problem, sampler)
    next(chosen.run(problem, Run(2, 2, 1, 1, 1, False)))  # loads the compiled kernels
    started = time.process_time()
    draws = next(chosen.run(problem, Run(chosen.draws, chosen.tune, 4, 1, 1, False)))
    return named_views(draws.state, problem.days)["profile"], time.process_time() - started


def _dump(values: dict) -> str:
    lines = []
    for name, value in values.items():
        cells = f"c({', '.join(map(str, np.ravel(value, 'F')))})".replace("nan", "NA")
        if np.ndim(value) > 1:
            cells = f"structure({cells}, .Dim = c{np.shape(value)})"
        lines.append(f'"{name}" <- {cells}\n')
    return "".join(lines)


def run_jags(model: bk.ReceptorModel, form: str) -> tuple[np.ndarray, float]:
    """Return one chain's working profiles, and the seconds spent after compiling."""
    likelihood, tune, draws = _JAGS_FORMS[form]
    problem = receptor_problem_of(model)
    values, free = problem.days.concentrations, problem.free
    (sources, species), entries, zeros = free.shape, np.argwhere(free) + 1, np.argwhere(~free) + 1
    data = {"q": sources, "J": species, "days": values.shape[1]}
    data |= {"entries": len(entries), "source": entries[:, 0], "column": entries[:, 1]}
    data |= {"zeros": len(zeros), "zero_source": zeros[:, 0], "zero_column": zeros[:, 1]}
    modes = find_modes(problem.days, problem.prior_arrays, np.random.default_rng(1))
    loadings, tau, precision = modes.loadings[0], 1 / modes.variances[0], modes.precision[0]
    start = {"entry": loadings.T[free], "tau": tau, ".RNG.seed": 1}
    if "dmnorm" in likelihood:
        data |= {"X": values.T, "identity": np.eye(sources), "origin": np.zeros(sources)}
        mean = np.linalg.solve(precision + loadings.T * tau @ loadings, loadings.T * tau @ values)
        start |= {"K": (precision + precision.T) / 2, "G": mean.T}
    else:
        data["S"] = values @ values.T
        root = np.linalg.cholesky(precision)
        start |= {"d": np.diag(root) ** 2, "A": np.where(np.tri(sources, k=-1), root, np.nan)}
    setup = 'model in "model"\ndata in "data"\ncompile\nparameters in "start"\ninitialize\n'
    sampling = f"update {tune}\nmonitor entry\nupdate {draws}\ncoda *\n"
    with tempfile.TemporaryDirectory() as name:
        folder, seconds = Path(name), []
        (folder / "model").write_text(f"model {{{_PRIORS}  {likelihood}\n}}")
        (folder / "data").write_text(_dump(data))
        (folder / "start").write_text(_dump(start) + '".RNG.name" <- "base::Mersenne-Twister"\n')
        for script in (setup, setup + sampling):
            (folder / "script").write_text(script + "exit\n")
            started = os.times().children_user
            subprocess.run(["jags", "script"], cwd=folder, check=True, capture_output=True)
            seconds.append(os.times().children_user - started)
        profiles = np.zeros((1, draws, sources, species))
        profiles[0][:, free] = np.loadtxt(folder / "CODAchain1.txt", usecols=1).reshape(-1, draws).T
    return profiles, seconds[1] - seconds[0]


def main() -> None:
    """Run each sampler once, on one core."""
    name, model = benchmark_model()
    with one_core():
        runs = {f"berkson, {sampler}": run_berkson(model, sampler) for sampler in ("auto", "paper")}
        if shutil.which("jags"):
            runs |= {f"JAGS, {form}": run_jags(model, form) for form in _JAGS_FORMS}
        else:
            print("JAGS is not installed, and is left out.\n")
    rows, rates, means = [], [], []
    for sampler, (working, seconds) in runs.items():
        amounts = working * receptor_problem_of(model).scales.species_sd
        entries = (amounts / amounts.sum(axis=-1, keepdims=True))[
            ..., receptor_problem_of(model).free
        ]
        ess = array_stats.ess(entries, chain_axis=0, draw_axis=1)
        rates.append(ess.min() / seconds)
        means.append(entries.mean(axis=(0, 1)))
        gap = np.abs(means[-1] - means[0]).max()
        figures = [seconds, ess.min(), rates[-1], np.median(ess) / seconds, rates[0] / rates[-1]]
        rows.append(
            [sampler, *(f"{x:,.0f}" if x >= 10 else f"{x:.2g}" for x in figures), f"{gap:.3f}"]
        )
    print(f"{name} data: 224 days, 15 species, 4 sources.\n")
    header = ["Sampler", "CPU s", "Slowest ESS", "Slowest ESS/s", "Median ESS/s", "Default / this"]
    print_table([*header, "Largest gap in a mean share"], rows)
