"""What the benchmarks share: the cohort, the machine's description, and tables."""

import os
import platform
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

import pandas as pd

import berkson as bk


def benchmark_cohort(people: int = 2491, strata: int = 35) -> pd.DataFrame:
    """Return the synthetic cohort that the benchmarks use."""
    return bk.synthetic_cohort(people, strata=strata, seed=1)


def benchmark_model(people: int = 2491, strata: int = 35) -> bk.Model:
    """Return the shared-mixed model of thyroiditis, with the paper's priors."""
    dose = bk.ReconstructedDose(
        "dose_gy",
        gsd="gsd",
        stratum="stratum",
        correlation=("rho_low", "rho_high"),
        classical_share=(0.3, 0.5),
    )
    priors = {"theta": bk.priors.TruncatedNormal(8.5, 20)}
    return bk.Model("thyroiditis ~ female", benchmark_cohort(people, strata), dose, priors=priors)


@contextmanager
def one_core() -> Iterator[None]:
    """Confine this thread, and the threads and processes it starts, to one core where possible."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def describe_machine() -> str:
    """Return the processor and the versions that matter."""
    processor, info = platform.machine(), Path("/proc/cpuinfo")
    if info.exists():
        names = [line for line in info.read_text().splitlines() if line.startswith("model name")]
        processor = names[0].split(":")[1].strip() if names else processor
    versions = ", ".join(f"{name} {version(name)}" for name in ("numba", "pymc", "nutpie"))
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}, {versions}"


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print a Markdown table."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
