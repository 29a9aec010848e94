"""Cohorts, quick settings and independent likelihoods for the tests of these estimators."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

import berkson as bk
from tests.cohorts import synthetic_model

QUICK = {
    "naive": {},
    "maximum_likelihood": {},
    "regression_calibration": {"bootstrap": 200, "seed": 1},
    "simex": {"simulations": 10, "bootstrap": 40, "seed": 1},
    "mcem": {"draws": (200, 600), "information_draws": 1500, "tolerance": 0.02, "seed": 1},
}


def quick_fit(method, model, **settings):
    return getattr(bk, method)(model, **{**QUICK[method], **settings})


def interrupt_after(monkeypatch, calls, owner, name):
    """Press Ctrl-C in the call that follows this many."""
    allowed, function = iter(range(calls)), getattr(owner, name)

    def interrupted(*args, **kwargs):
        if next(allowed, None) is None:
            raise KeyboardInterrupt
        return function(*args, **kwargs)

    monkeypatch.setattr(owner, name, interrupted)


def theta(fit):
    return fit.summary().loc["theta"]


def said(fit, words):
    return any(words in text for text in fit.warnings)


def ordinary_cohort():
    """Synthetic, with an estimate and both limits strictly between 0 and infinity."""
    return bk.synthetic_cohort(600, strata=6, theta=20, seed=5)


def ordinary_model(**dose):
    return synthetic_model(ordinary_cohort(), **dose)


def with_cases(rule):
    """The ordinary model, with cases chosen by their rank in dose, from 1 to 600."""
    cohort = ordinary_cohort()
    return synthetic_model(cohort.assign(thyroiditis=rule(cohort.dose_gy.rank())))


def known_dose_maximum(cohort, dose, fixed_theta=None):
    """Return theta and the log-likelihood of `thyroiditis ~ female`, by a general optimiser."""

    def loss(x):
        slope = np.exp(x[2]) if fixed_theta is None else fixed_theta
        risk = expit(x[0] + x[1] * cohort.female.to_numpy() + np.log1p(slope * np.asarray(dose)))
        return -np.log(np.where(cohort.thyroiditis, risk, 1 - risk)).sum()

    best = minimize(loss, [-4, 1, 2], method="BFGS", jac="3-point", options={"gtol": 1e-7})
    return np.exp(best.x[2]), -best.fun
