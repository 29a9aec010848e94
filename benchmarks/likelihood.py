"""Maximum likelihood beside Monte Carlo EM, and its growth with the size of the cohort."""

import statistics
import time
import warnings
from collections.abc import Callable
from functools import partial

from threadpoolctl import threadpool_limits

import berkson as bk
from benchmarks.common import benchmark_model

_PEOPLE, _STRATA = 2491, 35
_MULTIPLES = (1, 4, 16, 64)


def _cpu_seconds(estimate: Callable[[], bk.Fit], repeats: int) -> tuple[float, bk.Fit]:
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        fit = estimate()
        seconds.append(time.process_time() - start)
    return statistics.median(seconds), fit


def _compare_estimators() -> None:
    model = benchmark_model(_PEOPLE, _STRATA)
    random = {"seed": 1, "progressbar": False}
    bk.mcem(model, draws=10, information_draws=100, max_iterations=1, **random)  # compiles all
    estimators = {
        "maximum likelihood, profile interval": (partial(bk.maximum_likelihood, model), 5),
        "MCEM at the paper's settings": (partial(bk.mcem, model, **random), 1),
        "regression calibration, 1,000 bootstrap samples": (
            partial(bk.regression_calibration, model, **random),
            3,
        ),
        "SIMEX, 400 bootstrap samples": (partial(bk.simex, model, **random), 1),
    }
    results = {name: _cpu_seconds(*call) for name, call in estimators.items()}
    baseline, _ = next(iter(results.values()))
    print(f"Synthetic cohort of {_PEOPLE:,} people, shared and mixed errors, one thread.\n")
    print("| estimator | theta | CPU seconds | times maximum likelihood |\n|---|---|---|---|")
    for name, (seconds, fit) in results.items():
        theta = fit.summary().loc["theta", "estimate"]
        print(f"| {name} | {theta:.3f} | {seconds:.2f} | {seconds / baseline:.1f} |")


def _grow_the_cohort() -> None:
    print("\nMaximum likelihood with its profile interval, on larger synthetic cohorts.\n")
    print("| people | strata | CPU seconds | time a person, relative to the first row |")
    print("|---|---|---|---|")
    sizes = [(k, _STRATA * k) for k in _MULTIPLES] + [(k, _STRATA) for k in _MULTIPLES[1:]]
    first = None
    for multiple, strata in sizes:
        estimate = partial(bk.maximum_likelihood, benchmark_model(_PEOPLE * multiple, strata))
        seconds, _ = _cpu_seconds(estimate, 3 if multiple < 16 else 1)
        first = first or seconds
        relative = seconds / multiple / first
        print(f"| {_PEOPLE * multiple:,} | {strata:,} | {seconds:.2f} | {relative:.2f} |")


def main() -> None:
    """Print the results as Markdown tables."""
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=bk.FitWarning):
        _compare_estimators()
        _grow_the_cohort()
