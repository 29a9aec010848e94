import os
import signal
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import pandas as pd
import pytest
from threadpoolctl import threadpool_info

import berkson as bk
from berkson.samplers.tuned.chain import TunedChain
from berkson.studies.runner import Failure, Runner
from berkson.studies.truth import Truth
from tests.cohorts import synthetic_model
from tests.doubts import expects
from tests.fit.examples import interrupt_after
from tests.studies.examples import small_study, stored


def run(tasks, long_fits=False, **options):
    defaults = {"seed": 1, "cores": None, "executor": None, "checkpoint": None}
    runner = Runner({}, progressbar=False, **{**defaults, **options})
    return runner.run("", {str(k): task for k, task in enumerate(tasks)}, long_fits=long_fits)


def whereabouts(cores):
    blas = max(pool["num_threads"] for pool in threadpool_info())
    return {"process": os.getpid(), "cores": cores, "blas": blas}


def die_once(marker, cores):
    if not marker.exists():
        marker.touch()
        os._exit(1)
    return {"survived": True}


def test_a_short_study_starts_no_workers():
    outcomes = run([whereabouts] * 3, cores=2)
    assert list(outcomes.values()) == [{"process": os.getpid(), "cores": 2, "blas": 1}] * 3


@pytest.mark.slow
def test_workers_have_one_thread_each_and_are_replaced_if_they_die(tmp_path):
    tasks = [partial(die_once, tmp_path / "died"), *[whereabouts] * 5]
    outcomes = run(tasks, long_fits=True, cores=2)
    assert outcomes.pop("0") == {"survived": True}
    assert len(outcomes) == 5
    for outcome in outcomes.values():
        assert outcome["process"] != os.getpid()
        assert (outcome["cores"], outcome["blas"]) == (1, 1)


@expects("doubtful fits")
def test_threads_give_the_same_table_and_leave_the_process_as_it_was():
    study = partial(small_study, methods=["sample", "naive"], replicates=2)
    local = study(cores=1)
    before = list(warnings.filters), threadpool_info()
    with ThreadPoolExecutor(2) as executor:
        threaded = study(executor=executor)
    pd.testing.assert_frame_equal(threaded.replicates, local.replicates, check_exact=True)
    assert (warnings.filters, threadpool_info()) == before


def test_a_failure_is_reported_and_tried_again_on_resuming(tmp_path):
    def run_out_of_memory(cores):
        raise MemoryError("no room")

    first = run([lambda _: {"a": 1}, run_out_of_memory], checkpoint=tmp_path)
    assert first == {"0": {"a": 1}, "1": Failure("MemoryError: no room")}
    second = run([run_out_of_memory, lambda _: {"a": 2}], checkpoint=tmp_path)
    assert second == {"0": {"a": 1}, "1": {"a": 2}}


def test_an_interrupt_that_a_fit_absorbs_still_ends_the_study(tmp_path):
    def absorb(cores):
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        return {"cut short": True}

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        outcomes = run([whereabouts, absorb, whereabouts], cores=1, checkpoint=tmp_path)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert list(outcomes) == ["0"]
    assert list(stored(tmp_path)) == ["0.json"]


@pytest.mark.parametrize("study", ["sensitivity", "simulation"])
@expects("an interruption", "short chains")
def test_an_incomplete_fit_is_neither_stored_nor_tabulated(study, tmp_path, monkeypatch):
    advance = TunedChain.advance

    def interrupted(chain, draws, tune):
        advance(chain, draws, tune)
        if chain.sweeps > tune + 1 and len(draws) < chain.sweeps - tune:
            raise KeyboardInterrupt

    # Rounds of one sweep put the interrupt after warm-up, where sample returns the draws so far.
    monkeypatch.setattr("berkson.fit.mcmc.driver._SECONDS_A_ROUND", 0)
    monkeypatch.setattr(TunedChain, "advance", interrupted)
    assert not bk.sample(synthetic_model(), tune=5, cores=1).complete
    if study == "sensitivity":
        call = partial(bk.sensitivity, synthetic_model(), grid={"gsd_scale": [1.2]})
    else:
        call = partial(small_study, methods=["sample"])
    with pytest.raises(KeyboardInterrupt):
        call(cores=1, checkpoint=tmp_path)
    assert not stored(tmp_path)


@expects("doubtful fits")
def test_an_interrupted_study_says_so(monkeypatch):
    interrupt_after(monkeypatch, 3, Truth, "draw")
    study = small_study(replicates=5, cores=1)
    assert not study.complete
    assert study.table["fits"].tolist() == [3]
    assert "INCOMPLETE" in repr(study)
    assert "2 of 5 fits were not run" in repr(study)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"executor": ThreadPoolExecutor}, "or a Dask client"),
        ({"executor": ThreadPoolExecutor(1), "cores": 2}, "not both"),
        ({"cores": 0}, "cores must be"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(bk.ModelError, match=message):
        small_study(**options)
