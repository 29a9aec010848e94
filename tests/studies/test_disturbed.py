"""Studies that are killed, interrupted or robbed of a worker give the undisturbed table."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest

from tests.doubts import expects
from tests.studies.examples import stored, study_to_disturb

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="sends signals")]

FITS = 60
# No __main__ guard, and workers from the second fit on.
SCRIPT = """
import signal
import berkson.studies.runner
from tests.studies.examples import study_to_disturb
signal.signal(signal.SIGINT, signal.default_int_handler)
berkson.studies.runner._SECONDS_WORTH_WORKERS = 0
print("complete:", study_to_disturb(cores=2, checkpoint="fits").complete)
"""


@pytest.fixture(scope="module")
@expects("doubtful fits")
def undisturbed():
    return study_to_disturb(cores=1)


def assert_same(study, undisturbed):
    assert study.table["fits"].sum() == FITS
    pd.testing.assert_frame_equal(study.replicates, undisturbed.replicates, check_exact=True)
    pd.testing.assert_frame_equal(study.table, undisturbed.table, check_exact=True)


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@contextmanager
def script_midway(folder):
    (folder / "script.py").write_text(SCRIPT)
    with subprocess.Popen(
        [sys.executable, "script.py"],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": str(Path(__file__).parents[2])},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        process_group=0,
    ) as script:
        try:
            wait_until(lambda: len(stored(folder / "fits")) >= 12 or script.poll() is not None)
            assert script.poll() is None, script.stderr.read()
            children = psutil.Process(script.pid).children()
            assert len(children) >= 2
            yield script
            wait_until(lambda: not any(map(alive, children)))
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(script.pid, signal.SIGKILL)


def assert_resumes(folder, undisturbed):
    before = stored(folder)
    assert 12 <= len(before) < FITS
    assert_same(study_to_disturb(cores=1, checkpoint=folder), undisturbed)
    assert before.items() <= stored(folder).items()


@expects("doubtful fits")
def test_a_killed_study_leaves_no_workers_and_resumes(tmp_path, undisturbed):
    with script_midway(tmp_path) as script:
        script.kill()
    assert_resumes(tmp_path / "fits", undisturbed)


@expects("doubtful fits")
def test_ctrl_c_stops_the_workers_quietly(tmp_path, undisturbed):
    with script_midway(tmp_path) as script:
        os.killpg(script.pid, signal.SIGINT)  # as a terminal does
        output, errors = script.communicate(timeout=300)
    assert output == "complete: False\n"
    assert "Traceback" not in errors
    assert_resumes(tmp_path / "fits", undisturbed)


def test_dask_with_a_worker_killed(tmp_path, undisturbed):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
        ThreadPoolExecutor(1) as background,
    ):
        address, victim = next(iter(client.run(os.getpid).items()))
        running = background.submit(study_to_disturb, executor=client, checkpoint=tmp_path)
        wait_until(lambda: len(stored(tmp_path)) >= 6 or running.done())
        assert client.processing()[address]
        os.kill(victim, signal.SIGKILL)
        study = running.result(300)
        assert address not in client.nthreads()
    assert_same(study, undisturbed)
