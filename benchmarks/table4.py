"""Section 6 of Li et al. at full size: Table 4, and the linear model's efficiency.

``python -m benchmarks.table4 [PRIOR_SD] [--checkpoint FOLDER]``
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import berkson as bk
from benchmarks.common import describe_machine, one_core, print_table
from berkson.models.options import resolve_cores
from berkson.models.variants import with_priors
from berkson.studies.runner import replicate_streams
from berkson.studies.truth import truths

_REPLICATES, _SMALLEST_ESS = 200, 400
_ANALYSES = ["shared-berkson", "unshared-berkson"]
# scenario: (theta, median dose, GSD, baseline risks)
_SCENARIOS = {
    1: (4.0, 0.1, 2.3, (0.0049, 0.0098)),
    2: (7.0, 0.1, 3.6, (0.0049, 0.0098)),
    3: (14.0, 1.0, 3.6, (0.0098, 0.0196)),
}
_MEASURES = {"mean": 1, "variance": 1, "length": 1, "coverage": 3}  # with their decimals
_PRINTED = {
    (1, "shared"): (7.3, 12.4, 16.3, 0.94),
    (2, "shared"): (10.9, 11.3, 20.2, 0.96),
    (3, "shared"): (14.1, 11.5, 25.5, 0.98),
    (1, "unshared"): (7.4, 12.5, 16.7, 0.92),
    (2, "unshared"): (10.9, 11.1, 21.3, 0.99),
    (3, "unshared"): (9.5, 13.8, 22.3, 0.88),
}


def design(scenario: int) -> bk.StudyDesign:
    """Return a scenario of section 6.2."""
    _, dose, gsd, risks = _SCENARIOS[scenario]
    return bk.StudyDesign(
        people=3000,
        strata=50,
        median_dose=dose,
        dose_spread=2.7,
        gsd=gsd,
        baseline_risk=risks,
        correlation=0.5,
    )


def table4(prior: bk.priors.TruncatedNormal, checkpoint: Path | None = None) -> float:
    """Print our table beside the paper's, and return the seconds that it took."""
    started, lines, fits = time.perf_counter(), [], []
    for scenario, (theta, *_) in _SCENARIOS.items():
        study = bk.simulation_study(
            design(scenario),
            theta=theta,
            scenarios=_ANALYSES,
            priors=[prior],
            replicates=_REPLICATES,
            seed=scenario,
            checkpoint=checkpoint and checkpoint / f"scenario{scenario}",
        )
        if not study.complete:
            raise KeyboardInterrupt
        fits.append(study.replicates)
        for row in study.table.to_dict("records"):
            analysis = row["scenario"].split("-")[0]
            ours = [f"{row[m]:.{d}f} ± {row[f'{m}_mcse']:.{d}f}" for m, d in _MEASURES.items()]
            printed = _PRINTED[scenario, analysis]
            beside = [f"{a} ({b})" for a, b in zip(ours, printed, strict=True)]
            lines.append([scenario, f"{theta:g}", analysis, *beside])
    seconds, rows = time.perf_counter() - started, pd.concat(fits)
    print(f"Table 4 under {prior}: ours ± Monte Carlo error (printed)\n")
    print_table(["scenario", "θ", "analysis", *_MEASURES], lines)
    print(
        f"{len(rows):,} fits, {(rows['status'] == 'failed').sum()} failed, "
        f"{(rows['status'] == 'warning').sum()} with a warning. Theta's ESS: least "
        f"{rows['ess'].min():.0f}, median {rows['ess'].median():.0f}. "
        f"Largest R-hat {rows['r_hat'].max():.4f}.\n",
        flush=True,
    )
    if not (rows["ess"] >= _SMALLEST_ESS).all():
        raise SystemExit(f"Not every fit reached an ESS of {_SMALLEST_ESS}.")
    return seconds


def peer_seconds(prior: bk.priors.TruncatedNormal) -> float:
    """Estimate nutpie's core-seconds for the table, from one data set in each of its six cells.

    It gets the non-centred graph, one chain a fit stopped at an ESS of exactly 400, and no charge
    for compilation.
    """
    import nutpie
    from arviz_stats.base import array_stats

    tune, draws, total = 400, 600, 0.0
    for scenario, (theta, *_) in _SCENARIOS.items():
        [truth] = truths(design(scenario), theta, None)
        model = with_priors(truth.draw(replicate_streams(scenario, 0)[0]), {"theta": prior})
        for analysis in _ANALYSES:
            compiled = nutpie.compile_pymc_model(
                model.scenario(analysis).to_pymc(centered=False), var_names=["theta"]
            )
            with one_core():
                started = time.perf_counter()
                trace = nutpie.sample(
                    compiled, tune=tune, draws=draws, chains=1, seed=1, progress_bar=False
                )
                seconds = time.perf_counter() - started
            ess = float(array_stats.ess(trace["posterior"]["theta"].to_numpy(), method="bulk"))
            steps = float(trace["sample_stats"]["n_steps"].sum())
            warm_up = float(trace["warmup_sample_stats"]["n_steps"].sum())
            needed = (warm_up + steps * _SMALLEST_ESS / ess) / (warm_up + steps)
            total += _REPLICATES * seconds * needed
    return total


def linear_efficiency(strata: int, replicates: int = 20_000) -> tuple[float, float, float]:
    """Return section 6.1's MSE of least squares over that of weighted least squares.

    The result is the simulated ratio, its Monte Carlo error, and the ratio for large samples.
    The paper does not give the distribution of W: here it is independent standard normal.
    """
    size, rho, slope, berkson = 300 // strata, 0.5, 2.0, 2.0
    rng, shape = np.random.default_rng(strata), (replicates, strata, size)
    w = rng.standard_normal(shape)
    error = rho**0.5 * rng.standard_normal((replicates, strata, 1))
    error = berkson**0.5 * (error + (1 - rho) ** 0.5 * rng.standard_normal(shape))
    y = slope * (w + error) + rng.standard_normal(shape)
    shared, own = slope**2 * berkson * rho, 1 + slope**2 * berkson * (1 - rho)
    weight = size * shared / (own + size * shared)

    def squared_error(weight: float) -> np.ndarray:
        # With equal strata, weighting amounts to removing part of each stratum's mean.
        x = w - w.mean(axis=(1, 2), keepdims=True)
        instrument = x - weight * x.mean(axis=2, keepdims=True)
        return ((instrument * y).sum(axis=(1, 2)) / (instrument * x).sum(axis=(1, 2)) - slope) ** 2

    plain, weighted = squared_error(0.0), squared_error(weight)
    ratio = plain.mean() / weighted.mean()
    mcse = (plain - ratio * weighted).std() / weighted.mean() / replicates**0.5
    return ratio, mcse, (own + shared) / own * (1 - weight / size)


def main(prior_sd: float = 8.0, checkpoint: Path | None = None, peer: bool = True) -> None:
    """Run Table 4 under TruncatedNormal(8.5, prior_sd), and time it beside nutpie."""
    prior, cores = bk.priors.TruncatedNormal(8.5, prior_sd), resolve_cores(None)
    resumed = checkpoint is not None and checkpoint.exists()
    seconds = table4(prior, checkpoint)
    times = [["berkson, measured", f"{seconds / 60:.1f}", "1"]]
    if peer and not resumed:
        other = peer_seconds(prior) / cores
        times.append(["nutpie, estimated", f"{other / 60:.0f}", f"{other / seconds:.0f}"])
    if not resumed:
        print_table(["Table 4", f"minutes on {cores} cores", "ratio"], times)
    lines = []
    for strata in (5, 10, 20, 50):
        ratio, mcse, limit = linear_efficiency(strata)
        lines.append([strata, f"{ratio:.2f} ± {mcse:.2f}", f"{limit:.2f}", f"{1 - 1 / ratio:.0%}"])
    print_table(["strata", "MSE ratio, simulated", "in large samples", "MSE saved"], lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prior_sd", nargs="?", type=float, default=8.0, help="8 (default) or 20")
    parser.add_argument("--checkpoint", type=Path, help="a folder; a resumed run is not timed")
    parser.add_argument("--no-peer", dest="peer", action="store_false", help="leave out nutpie")
    warnings.simplefilter("ignore", bk.FitWarning)
    print(describe_machine(), end="\n\n")
    main(**vars(parser.parse_args()))
