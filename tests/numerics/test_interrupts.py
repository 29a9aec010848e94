import signal

import numpy as np
import pytest

from berkson.engine.targets import known_exposure
from berkson.models.model import problem_of
from berkson.numerics.interrupts import interruptible
from tests.fit.examples import ordinary_model


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
def test_a_real_signal_during_a_kernel_is_a_keyboard_interrupt():
    likelihood, point = known_exposure(problem_of(ordinary_model())), np.zeros(3)
    likelihood(point)

    def evaluate_until_interrupted():
        signal.setitimer(signal.ITIMER_REAL, 0.002)
        for _ in range(1_000_000):
            likelihood(point)

    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        for _ in range(30):
            with pytest.raises(KeyboardInterrupt):
                evaluate_until_interrupted()
    finally:
        signal.signal(signal.SIGALRM, previous)


def test_other_system_errors_pass():
    @interruptible
    def broken():
        raise SystemError("real") from ValueError()

    with pytest.raises(SystemError, match="real"):
        broken()
