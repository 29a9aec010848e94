import re

import llvmlite.binding as llvm
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit, typeof
from scipy import stats

from berkson.models.exposures.reconstructed.cohort import cohort_of, prior_arrays_of
from berkson.models.model import problem_of
from berkson.numerics import vector_math, vector_random
from berkson.samplers.li import densities
from berkson.samplers.tuned import passes
from berkson.samplers.tuned.chain import TunedChain
from berkson.samplers.tuned.layout import build_layout
from tests.cohorts import synthetic_model
from tests.samplers.geweke import (
    FALSE_ALARM_RATE,
    THETA_PRIORS,
    small_model,
    theta_distribution,
)


@given(st.floats(-700, 700))
def test_exp_is_accurate(x):
    assert vector_math.exp(x) == pytest.approx(np.exp(x), rel=1e-15, abs=0)


@given(st.floats(1e-307, 1e307) | st.floats(0.5, 2))
def test_log_is_accurate(x):
    assert vector_math.log(x) == pytest.approx(np.log(x), rel=1e-15, abs=0)


def test_exp_and_log_saturate_and_keep_nan():
    assert vector_math.exp(np.inf) == vector_math.exp(700.0)
    assert 0 < vector_math.exp(-np.inf) < 1e-300
    assert vector_math.log(0.0) == pytest.approx(np.log(1e-307))
    assert np.isnan([vector_math.exp(np.nan), vector_math.log(np.nan)]).all()


def test_vectorised_normals_are_normal_and_independent():
    draws, rng = np.empty((4000, 256)), np.random.default_rng(1)
    for row in draws:
        vector_random.fill_normal(row, rng)
    assert stats.kstest(draws.ravel(), "norm").pvalue > FALSE_ALARM_RATE
    assert (
        stats.binomtest(np.sum(abs(draws) > 3.5), draws.size, 2 * stats.norm.sf(3.5)).pvalue > 1e-4
    )
    limit = stats.norm.isf(FALSE_ALARM_RATE / 256**2) / np.sqrt(len(draws))
    for values in (draws, stats.norm.cdf(abs(draws))):
        assert np.abs(np.corrcoef(values.T) - np.eye(256)).max() < limit


@pytest.mark.parametrize("theta", THETA_PRIORS)
def test_draws_of_theta_follow_its_prior(theta):
    model, rng = small_model(theta=theta), np.random.default_rng(1)
    draws = [
        densities.draw_theta(prior_arrays_of(problem_of(model)).theta, rng) for _ in range(10_000)
    ]
    assert stats.kstest(draws, theta_distribution(model).cdf).pvalue > FALSE_ALARM_RATE


@pytest.mark.parametrize("mean", [-1.0, -40.0])
def test_truncated_normal_draws_far_in_the_tail(mean):
    rng = np.random.default_rng(1)
    draws = [densities.draw_positive_normal(mean, 1.0, rng) for _ in range(10_000)]
    assert stats.kstest(draws, stats.truncnorm(-mean, np.inf, mean).cdf).pvalue > FALSE_ALARM_RATE


@pytest.mark.skipif(
    not llvm.get_host_cpu_features().get("avx2"), reason="the check is written for AVX2 and later"
)
def test_the_hot_passes_compile_to_vector_instructions():
    model = synthetic_model()
    grid = build_layout(cohort_of(problem_of(model)))
    chain = TunedChain(
        cohort_of(problem_of(model)),
        prior_arrays_of(problem_of(model)),
        np.random.default_rng(1),
        grid,
    )
    now, scratch = chain.now, chain.scratch
    risk = (grid, now.baseline, 1.0, now.dose)
    for function, arguments, operation in [
        (passes.shift_doses, (grid, now.rho, now.dose, now.dose, scratch), "llvm.rint.v"),
        (passes.fill_baseline, (grid, now.beta, now.baseline), "llvm.rint.v"),
        (passes.fill_doses, (grid, now, now.own_error, scratch), "llvm.sqrt.v"),
        (passes.fill_log_likelihood, (*risk, now.log_likelihood, scratch), r"fdiv[a-z ]* <"),
        (vector_random.fill_normal, (now.rho, chain.rng), "llvm.sqrt.v"),
    ]:
        # Code loaded from the disk cache cannot be inspected.
        options = {k: v for k, v in function.targetoptions.items() if k != "nopython"}
        fresh = njit(**options)(function.py_func)
        signature = tuple(typeof(argument) for argument in arguments)
        fresh.compile(signature)
        code = fresh.inspect_llvm(signature)
        assert re.search(operation, code), function.__name__
        assert not re.search(r"@(llvm\.)?(exp|log|pow)\b", code), function.__name__
