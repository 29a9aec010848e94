"""How the tuned sampler's time and memory grow with the cohort."""

import resource
import sys
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import berkson as bk
from benchmarks.common import benchmark_model, one_core, print_table
from berkson.models.exposures.reconstructed.cohort import cohort_of, prior_arrays_of
from berkson.models.model import problem_of
from berkson.samplers.tuned.chain import TunedChain
from berkson.samplers.tuned.layout import build_layout

PEOPLE, STRATA, TUNE = 2491, 35, 200
ROUNDS = 15


def adapted_chain(people: int, strata: int) -> tuple[TunedChain, int]:
    """Return a chain after warm-up, and its peak bytes since the model was built."""
    model = benchmark_model(people, strata)
    tracemalloc.start()
    cohort, priors = cohort_of(problem_of(model)), prior_arrays_of(problem_of(model))
    chain = TunedChain(cohort, priors, np.random.default_rng(1), build_layout(cohort))
    rows = np.empty((TUNE, chain.width))
    chain.advance(rows, TUNE)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return chain, peak


def sweep_seconds(chain: TunedChain) -> float:
    """Return the time of a sweep, once the chain has the caches to itself."""
    rows = np.ones((TUNE, chain.width))
    chain.advance(rows[:4], TUNE)
    started = time.perf_counter()
    chain.advance(rows, TUNE)
    return (time.perf_counter() - started) / TUNE


def fit_a_million() -> str:
    """Describe the memory of a short fit, in a process of its own. Draws add little to it."""
    bk.sample(benchmark_model(1_000_000), draws=200, tune=200, seed=1, progressbar=False)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / 1e9 * (1 if sys.platform == "darwin" else 1024)
    return f"A million people in {STRATA} strata, four chains: {gigabytes:.2f} GB at the peak."


def main() -> None:
    """Grow the cohort by larger strata, and by more strata."""
    rows = []
    with one_core():
        adapted_chain(PEOPLE, STRATA)  # loads the compiled kernels
        sizes = [(1, 1), (10, 1), (100, 1), (10, 10), (100, 100)]
        chains = [adapted_chain(PEOPLE * people, STRATA * strata) for people, strata in sizes]
        # The sizes take turns, so that a change in the machine's speed affects them all.
        times = np.array([[sweep_seconds(chain) for chain, _ in chains] for _ in range(ROUNDS)])
    for (people, strata), (_, peak), seconds in zip(sizes, chains, times.T, strict=True):
        rows.append(
            [
                f"{PEOPLE * people:,}",
                f"{STRATA * strata:,}",
                f"{np.median(seconds) * 1e6:,.0f}",
                f"{np.median(seconds / times[:, 0]) / people:.2f}",
                f"{peak / 1e6:.1f}",
                f"{peak / chains[0][1] / people:.2f}",
            ]
        )
    print_table(["People", "Strata", "Sweep, µs", "A row, relative", "MB", "A row, relative"], rows)
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        print(process.submit(fit_a_million).result(), end="\n\n")
