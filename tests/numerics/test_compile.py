import threading

import numba
import pytest
from numba.core import caching, event

from berkson.numerics import compile as compiling
from berkson.numerics.interrupts import KernelThreads


def doubled(x):
    return 2 * x


@pytest.fixture(autouse=True)
def cache_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    compiling._warn_once.cache_clear()


def no_room(*_, **__):
    raise OSError(28, "No space left on device")


def test_a_kernel_is_cached():
    compiling.kernel(doubled)(1)
    again = compiling.kernel(doubled)
    assert again(4) == 8
    assert again.stats.cache_hits.total() == 1


def test_a_kernel_runs_where_no_folder_can_be_made(monkeypatch):
    monkeypatch.setattr(caching.os, "makedirs", no_room)
    with pytest.warns(UserWarning, match="NUMBA_CACHE_DIR"):
        assert compiling.kernel(doubled)(4) == 8


def test_a_full_disk_leaves_no_index_without_its_code(monkeypatch, tmp_path):
    monkeypatch.setattr(caching.IndexDataCacheFile, "_save_data", no_room)
    with pytest.warns(UserWarning, match="NUMBA_CACHE_DIR"):
        assert compiling.kernel(doubled)(4) == 8
    assert not list(tmp_path.rglob("*.nbi"))


def test_ctrl_c_does_not_wait_for_a_thread_to_finish_compiling():
    kernel, started, leaving = compiling.kernel(doubled), threading.Event(), threading.Event()

    class Paused(event.TimingListener):
        def on_start(self, found):
            started.set()
            leaving.wait(60)
            super().on_start(found)

    class Threads(KernelThreads):
        def shutdown(self, **options):
            leaving.set()
            super().shutdown(**options)

    def interrupted():
        with event.install_listener("numba:compile", Paused()), Threads(1) as threads:
            threads.submit(kernel, 1)
            started.wait(60)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert not kernel.signatures
    assert kernel(4) == 8
