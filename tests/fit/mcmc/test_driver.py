"""The driver, on a chain that counts its sweeps."""

import numpy as np
import pytest

from berkson.fit.mcmc.driver import run_chains
from berkson.fit.mcmc.settings import Run
from berkson.samplers.chain import Chain

TUNE = 7


class Counter(Chain):
    width = 1

    def __init__(self, rng, stop=None):
        self.sweeps, self.stop = 0, stop

    def advance(self, draws, tune):
        for row in draws:
            if self.sweeps == self.stop:
                raise KeyboardInterrupt
            row[:] = self.sweeps
            self.sweeps += 1

    def true_exposure(self):
        return np.array([self.sweeps - 1])


def assert_recorded_with_their_draws(draws):
    np.testing.assert_array_equal(draws.values[1, :, 0], TUNE + np.arange(draws.values.shape[1]))
    np.testing.assert_array_equal(draws.true_exposures, draws.values[:, draws.recorded])


@pytest.mark.parametrize("length", [1, 9, 10, 11, 35, 1000])
def test_true_exposures_go_with_their_draws_as_a_run_doubles(length):
    sampling = run_chains(Counter, Run(length, TUNE, 2, 2, 0, False), most_recorded=10)
    for wanted in (length, 2 * length, 4 * length):
        draws = next(sampling)
        assert draws.values.shape == (2, wanted, 1)
        assert min(length, 5) <= len(draws.recorded) <= 10
        assert_recorded_with_their_draws(draws)


def test_an_interrupt_cuts_the_chains_and_their_true_exposures_to_one_length():
    stops = iter([None, 500])
    run = Run(1000, TUNE, 2, 1, 0, False)
    draws = next(run_chains(lambda rng: Counter(rng, next(stops)), run, most_recorded=100))
    assert 0 < draws.values.shape[1] < 500
    assert_recorded_with_their_draws(draws)
