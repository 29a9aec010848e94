import signal
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from numba.core import serialize

from berkson.engine.accelerators.own_errors import integrate_own_errors
from berkson.engine.targets import known_exposure, marginal_likelihood
from berkson.models.model import problem_of
from berkson.numerics.interrupts import interruptible
from tests.fit.examples import ordinary_model


def likelihood_at_zero(target):
    return partial(target, np.zeros(target.space.sizes.size))


def own_errors(problem):
    arguments = problem.outcome.values, np.ones(600), 1.0, np.zeros(600), np.ones(600)
    return partial(interruptible(integrate_own_errors), *arguments)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
@pytest.mark.parametrize("first_call", [False, True])
@pytest.mark.parametrize(
    "evaluator",
    [
        lambda problem: likelihood_at_zero(known_exposure(problem)),
        lambda problem: likelihood_at_zero(marginal_likelihood(problem)[0]),
        own_errors,
    ],
    ids=["known exposure", "marginal", "own errors"],
)
def test_a_real_signal_during_a_kernel_is_a_keyboard_interrupt(monkeypatch, evaluator, first_call):
    evaluate = evaluator(problem_of(ordinary_model()))
    evaluate()
    monkeypatch.setattr(serialize, "_unpickled_memo", looked_up := {})

    def evaluate_until_interrupted():
        signal.setitimer(signal.ITIMER_REAL, 0.002)
        for _ in range(1_000_000):
            if first_call:  # Numba has yet to look up the type of the arrays that it returns
                looked_up.clear()
            evaluate()

    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        for _ in range(30):
            with pytest.raises(KeyboardInterrupt):
                evaluate_until_interrupted()
    finally:
        signal.signal(signal.SIGALRM, previous)


FIRST_CALL = """
import signal, numpy as np, berkson as bk
from berkson.engine.targets import known_exposure
from berkson.models.model import problem_of

cohort = bk.synthetic_cohort(30_000, seed=1).assign(town=np.arange(30_000) % 400)
model = bk.Model("thyroiditis ~ C(town)", cohort, bk.ExactExposure("dose_gy"))
likelihood = known_exposure(problem_of(model))
signal.signal(signal.SIGALRM, signal.default_int_handler)
signal.setitimer(signal.ITIMER_REAL, 0.9)
try:
    while True:
        likelihood(np.zeros(401))
except KeyboardInterrupt:
    pass
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
def test_a_signal_during_the_first_kernel_does_not_crash_python():
    likelihood_at_zero(known_exposure(problem_of(ordinary_model())))()  # fills the disk cache
    subprocess.run([sys.executable, "-c", FIRST_CALL], check=True, timeout=300)


def test_other_system_errors_pass():
    @interruptible
    def broken():
        raise SystemError("real") from ValueError()

    with pytest.raises(SystemError, match="real"):
        broken()
