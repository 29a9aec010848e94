"""What the tests of drawing share."""

import numpy as np
from scipy import stats

from berkson.models.model import problem_of
from berkson.studies.truth import truths
from tests.monte_carlo import FALSE_ALARM_RATE

LIMIT = stats.norm.isf(FALSE_ALARM_RATE / 2)


def drawn(model, theta, coefficients=None, count=1, **options):
    """Return the Problems of some data sets."""
    [truth], rng = truths(model, theta, coefficients), np.random.default_rng(0)
    return [problem_of(truth.draw(rng, **options)) for _ in range(count)]


def assert_recovered(fit, true):
    """Compare a statsmodels fit with the true parameters, which it must pin down."""
    estimates, errors = np.ravel(fit.params, "F"), np.ravel(fit.bse, "F")
    assert errors.max() < 0.1
    np.testing.assert_array_less(np.abs(estimates - true), LIMIT * errors)


def assert_mean(values, expected):
    assert np.min(stats.ttest_1samp(values, expected).pvalue) > FALSE_ALARM_RATE
