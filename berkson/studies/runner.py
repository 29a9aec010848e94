"""Run a study's fits here, on local processes or on an executor, and keep what has finished."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from berkson.data.errors import ModelError
from berkson.fit.progress import progress_bar
from berkson.fit.result import Fit
from berkson.models.options import resolve_cores, resolve_seed, whole_number
from berkson.studies.checkpoint import Checkpoint, Result
from berkson.studies.process_state import fitting, interrupt_raised_again

# A task takes the number of threads that it may use, on which its result must not depend.
type Task = Callable[[int], Result]
# A replicate first takes the generator of its data, and the seed of its fit.
type Replicate = Callable[[np.random.Generator, int, int], Result]

_SECONDS_WORTH_WORKERS = 5.0
_MOST_POOLS = 3
# Bounds the copies of a cohort that wait on an executor.
_MOST_SUBMITTED = 256
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Failure(NamedTuple):
    """Why a task has no result."""

    reason: str

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        """Describe an exception."""
        return cls(f"{type(error).__name__}: {error}")


type Outcome = Result | Failure
type Keep = Callable[[str, Outcome], None]


class Runner:
    """The options that every study takes, checked.

    `description` is everything but the seed that shapes the results, as plain data.
    """

    def __init__(
        self,
        description: Mapping[str, Any],
        seed: int | None,
        cores: int | None,
        executor: Any,
        checkpoint: str | os.PathLike[str] | None,
        progressbar: bool,
    ) -> None:
        if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
            raise ModelError(
                "executor must be a concurrent.futures.Executor or a Dask client, "
                f"not {executor!r}."
            )
        if executor is not None and cores is not None:
            raise ModelError("Give cores or executor, not both: an executor has its own workers.")
        self._cores, self._executor, self._progressbar = resolve_cores(cores), executor, progressbar
        self._checkpoint = None if checkpoint is None else Checkpoint(checkpoint)
        if self._checkpoint and seed is None:
            seed = self._checkpoint.seed
        self.seed = resolve_seed(seed)
        self._description = {**description, "seed": self.seed}

    def run(
        self, label: str, tasks: Mapping[str, Task], *, long_fits: bool = False
    ) -> dict[str, Outcome]:
        """Return each task's outcome by its key. After Ctrl-C, some keys are missing."""
        outcomes: dict[str, Outcome] = {}
        if self._checkpoint:
            self._checkpoint.claim(self._description)
            outcomes |= self._checkpoint.read(tasks)
        waiting = {key: task for key, task in tasks.items() if key not in outcomes}
        with fitting(), progress_bar(label, len(tasks), self._progressbar) as report:

            def keep(key: str, outcome: Outcome) -> None:
                outcomes[key] = outcome
                del waiting[key]
                # A failure may be the machine's, so a resumed study tries again.
                if self._checkpoint and not isinstance(outcome, Failure):
                    self._checkpoint.write(key, outcome)
                report(len(outcomes))

            try:
                report(len(outcomes))
                if self._executor is not None:
                    _run_on_users_executor(self._executor, waiting, keep)
                else:
                    _run_locally(waiting, keep, self._cores, long_fits)
            except KeyboardInterrupt:
                if not outcomes:
                    raise
        return outcomes

    def simulate(
        self, cells: Sequence[Replicate], replicates: int, *, long_fits: bool = False
    ) -> list[list[Outcome | None]]:
        """Return the outcomes by cell and by replicate, with None for those that were not run."""
        numbers = range(whole_number("replicates", replicates, 1))
        tasks = {
            f"{r}-{k}": partial(replicate, cell, self.seed, r)
            for r in numbers
            for k, cell in enumerate(cells)
        }
        outcomes = self.run("Simulating", tasks, long_fits=long_fits)
        return [[outcomes.get(f"{r}-{k}") for r in numbers] for k in range(len(cells))]


def replicate_streams(seed: int, replicate: int) -> tuple[np.random.Generator, int]:
    """Return a replicate's generator of data, and the seed of its fits."""
    data, fits = np.random.SeedSequence(seed, spawn_key=(replicate,)).spawn(2)
    return np.random.default_rng(data), int(fits.generate_state(1)[0])


def replicate(draw_and_fit: Replicate, seed: int, number: int, cores: int) -> Result:
    """Run one replicate on its own random numbers, which every cell of the study shares."""
    return draw_and_fit(*replicate_streams(seed, number), cores)


def _run_locally(waiting: dict[str, Task], keep: Keep, cores: int, long_fits: bool) -> None:
    """Start workers only once the study proves long enough to repay their start-up.

    The first fit also fills Numba's cache, which every worker would otherwise compile.
    """
    started, done, worth_workers = time.perf_counter(), 0, long_fits
    while waiting and not (worth_workers and min(cores, len(waiting)) > 1):
        key = next(iter(waiting))
        keep(key, _attempt(waiting[key], cores))
        done += 1
        remaining = (time.perf_counter() - started) / done * len(waiting)
        worth_workers = remaining > _SECONDS_WORTH_WORKERS
    for pools_left in reversed(range(_MOST_POOLS)):
        if not waiting:
            return
        workers = min(cores, len(waiting))
        with _local_pool(workers) as pool:
            try:
                _run_on(pool, waiting, {}, keep, 4 * workers, cores // workers)
            except BrokenExecutor as error:
                if not pools_left:
                    _give_up(waiting, keep, error)


@contextmanager
def _local_pool(workers: int) -> Iterator[Executor]:
    # Loky neither forks nor imports __main__, so notebooks and unguarded scripts are safe.
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        workers,
        initializer=_start_worker,
        initargs=(os.getpid(),),
        env=dict.fromkeys(_THREAD_VARIABLES, "1"),
    )
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the study's process, and do not outlive it if it is killed."""

    def exit_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # elsewhere the parent's id says nothing of its life
        threading.Thread(target=exit_with_parent, daemon=True).start()


def _run_on_users_executor(executor: Any, waiting: dict[str, Task], keep: Keep) -> None:
    most = _MOST_SUBMITTED
    if hasattr(executor, "get_executor"):  # a Dask client
        most = max(most, 2 * sum(executor.nthreads().values()))
        executor = executor.get_executor(pure=False)
    submitted: dict[Future[Outcome], str] = {}
    try:
        _run_on(executor, waiting, submitted, keep, most, cores=1)
    except BrokenExecutor as error:
        _give_up(waiting, keep, error)
    finally:
        for future in submitted:
            future.cancel()


def _run_on(
    executor: Executor,
    waiting: dict[str, Task],
    submitted: dict[Future[Outcome], str],
    keep: Keep,
    most: int,
    cores: int,
) -> None:
    """Keep up to `most` tasks in `submitted` until none is waiting."""
    queue = iter(list(waiting.items()))
    while waiting:
        for key, task in islice(queue, most - len(submitted)):
            submitted[executor.submit(_attempt, task, cores)] = key
        # A timeout lets Ctrl-C through on Windows, and finds futures cancelled from outside.
        wait(submitted, 0.5, FIRST_COMPLETED)
        for future in [future for future in submitted if future.done()]:
            keep(submitted.pop(future), _collect(future))


def _collect(future: Future[Outcome]) -> Outcome:
    try:
        return future.result()
    except BrokenExecutor:
        raise
    except Exception as error:  # the executor lost this task
        return Failure.of(error)


def _give_up(waiting: dict[str, Task], keep: Keep, error: BaseException) -> None:
    for key in list(waiting):
        keep(key, Failure.of(error))


def _attempt(task: Task, cores: int) -> Outcome:
    """Run a task. An interrupt that its estimator absorbed is raised again."""
    try:
        with fitting(), interrupt_raised_again():
            result = task(cores)
    except Exception as error:
        return Failure.of(error)
    if isinstance(result, Fit) and not result.complete:
        raise KeyboardInterrupt
    return result
