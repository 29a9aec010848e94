"""Run every design, or those named, and update their rows in docs/coverage.md."""

import argparse
from pathlib import Path

import pandas as pd
from loky import ProcessPoolExecutor

from benchmarks.common import describe_machine
from benchmarks.coverage import run, table
from benchmarks.coverage.designs import DESIGNS

_ROOT = Path(__file__).parents[2]
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


def main() -> None:
    """Write each design's rows as soon as it ends."""
    parser = argparse.ArgumentParser("python -m benchmarks.coverage", description=__doc__)
    parser.add_argument("designs", nargs="*", choices=list(DESIGNS))
    parser.add_argument("--replicates", type=int, default=300, help="data sets for each design")
    parser.add_argument("--cores", type=int, help="worker processes (default: all)")
    parser.add_argument("--page", type=Path, default=_ROOT / "docs" / "coverage.md")
    options = parser.parse_args()
    if options.replicates < 1:
        parser.error("--replicates must be at least 1")
    table.update(options.page, {})  # fails now, if it would at the end
    folder, misses = _ROOT / "build" / "coverage" / run.code_key(), []
    print(f"{describe_machine()}\nCheckpoints: {folder}\n", flush=True)
    pool = ProcessPoolExecutor(options.cores, env=_ONE_THREAD)
    try:
        submitted = {
            name: [
                pool.submit(run.fit_cohort, name, *cohort, folder)
                for cohort in run.cohorts(options.replicates)
            ]
            for name in dict.fromkeys(options.designs or DESIGNS)
        }
        for name, futures in submitted.items():
            fits = pd.concat([future.result() for future in futures], ignore_index=True)
            lines = table.lines(name, table.summarise(name, fits))
            table.update(options.page, {name: lines})
            misses += [line for line in lines if table.MISSES in line]
            _report(lines, fits)
    finally:
        pool.shutdown(kill_workers=True)
    print(f"{len(misses)} of these rows miss the bar.", *misses, sep="\n")


def _report(lines: list[str], fits: pd.DataFrame) -> None:
    for line, (_, each) in zip(lines, fits.groupby("analysis", sort=False), strict=True):
        print(f"{line} {each['seconds'].mean():.2f} s a fit")
        for reason in each["message"][each["status"] == "failed"].value_counts().index[:1]:
            print(f"    Commonest failure: {reason}")
    print(f"{fits['seconds'].sum():.0f} s of CPU\n", flush=True)


main()
