"""Ctrl-C, sent as a real signal once the sampler has got to a chosen point."""

import signal
from contextlib import contextmanager
from importlib import import_module

import numpy as np
import pytest

import berkson as bk
from tests.cohorts import synthetic_model
from tests.doubts import expects


def interrupt_after(monkeypatch, sampler, iterations):
    @contextmanager
    def progress_bar(label, total, show):
        yield lambda done: done >= iterations and signal.raise_signal(signal.SIGINT)

    module = "nuts" if sampler == "nuts" else "driver"
    monkeypatch.setattr(f"berkson.fit.mcmc.{module}.progress_bar", progress_bar)


@pytest.mark.parametrize("sampler", ["auto", "paper", pytest.param("nuts", marks=pytest.mark.slow)])
@expects("short chains", "the prior's cut-off")
def test_an_interrupt_returns_the_draws_so_far(monkeypatch, sampler):
    model, settings = synthetic_model(), {"sampler": sampler, "tune": 100, "seed": 1, "cores": 1}
    with monkeypatch.context() as patch:
        interrupt_after(patch, sampler, 400)
        with pytest.warns(bk.FitWarning, match="interrupted"):
            fit = bk.sample(model, draws=200_000, **settings)
    theta = fit.trace["posterior"]["theta"].to_numpy()
    assert not fit.complete
    assert "INCOMPLETE" in repr(fit)
    assert 200 <= theta.shape[1] < 200_000
    assert np.isfinite(fit.summary()["estimate"]).all()
    undisturbed = bk.sample(model, draws=200, **settings).trace["posterior"]["theta"].to_numpy()
    assert all(any(np.array_equal(chain[:200], other) for other in undisturbed) for chain in theta)


@pytest.mark.parametrize("sampler", ["auto", "paper", pytest.param("nuts", marks=pytest.mark.slow)])
def test_an_interrupt_before_any_draw_is_raised(monkeypatch, sampler):
    interrupt_after(monkeypatch, sampler, 1)
    with pytest.raises(KeyboardInterrupt):
        bk.sample(synthetic_model(), sampler=sampler, tune=1_000_000, seed=1)


@expects("an interruption", "short chains", "the prior's cut-off")
def test_an_interrupt_during_the_diagnostics_loses_nothing(monkeypatch):
    module = import_module("berkson.fit.sample")
    summarise = module.summarise

    def interrupted(posterior):
        monkeypatch.setattr(module, "summarise", summarise)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(module, "summarise", interrupted)
    fit = bk.sample(synthetic_model(), draws=100, seed=1)
    assert (fit.trace["posterior"].sizes["draw"], fit.complete) == (100, True)

    # A default run that was about to be lengthened has been cut short.
    monkeypatch.setattr(module, "summarise", interrupted)
    monkeypatch.setattr(module, "is_precise", lambda *_: False)
    fit = bk.sample(synthetic_model(), seed=1)
    assert (fit.trace["posterior"].sizes["draw"], fit.complete) == (3000, False)
