"""Synthetic cohorts drawn from the model of Li et al."""

from numbers import Integral

import numpy as np
import pandas as pd
from scipy.special import expit

from berkson.data.errors import ModelError

# The expert's ranges in section 2.2 of the paper.
_CORRELATION_RANGES = np.array([(0.5, 0.7), (0.4, 0.6), (0.2, 0.4), (0.2, 0.4), (0.2, 0.3)])
_CLASSICAL_SHARE = 0.4
# Baseline log odds of men and the excess of women, chosen to give about the study's case counts.
_THYROIDITIS = (-4.85, 1.7)
_NEOPLASM = (-6.75, 0.9)
_NEOPLASM_THETA = 23.0


def synthetic_cohort(
    people: int = 2491, *, strata: int = 35, theta: float = 8.0, seed: int | None = None
) -> pd.DataFrame:
    """Draw a synthetic cohort shaped like the Nevada Test Site thyroid study.

    No real person is in it. Errors are shared and mixed: the classical share is 0.4, and each
    stratum's correlation is the midpoint of its range.

    Parameters
    ----------
    people : int, default 2491
    strata : int, default 35
        Number of dosimetry strata, which are of very unequal size.
    theta : float, default 8
        True excess relative risk of thyroiditis per gray. That of neoplasm is 23.
    seed : int, optional

    Returns
    -------
    pandas.DataFrame
        Columns ``stratum``, ``female``, ``dose_gy`` (a geometric mean), ``gsd``, ``rho_low``,
        ``rho_high``, ``thyroiditis`` (about 5% cases), ``neoplasm`` (about 0.8%) and
        ``true_dose_gy``. ``attrs["synthetic"]`` is True, and models and fits say so.
    """
    whole = isinstance(people, Integral) and isinstance(strata, Integral)
    if not (whole and 1 <= strata <= people and theta >= 0):
        raise ModelError("A cohort needs whole numbers 1 <= strata <= people, and theta >= 0.")
    rng = np.random.default_rng(seed)
    weights = rng.lognormal(0, 0.9, strata)
    sizes = 1 + rng.multinomial(people - strata, weights / weights.sum())
    stratum = np.repeat(np.arange(strata), sizes)
    rho_low, rho_high = _CORRELATION_RANGES[stratum % len(_CORRELATION_RANGES)].T
    gsd = np.round(1 + rng.lognormal(np.log(1.7), 0.28, people), 2)

    means = rng.normal(0, 1.2, strata)
    means += -3.25 - np.average(means, weights=sizes)
    latent = rng.normal(means[stratum], rng.uniform(0.6, 1.1, strata)[stratum])
    classical = np.log(gsd) * np.sqrt(_CLASSICAL_SHARE) * rng.standard_normal(people)
    rho = (rho_low + rho_high) / 2
    berkson = (np.log(gsd) * np.sqrt(1 - _CLASSICAL_SHARE)) * (
        np.sqrt(rho) * rng.standard_normal(strata)[stratum]
        + np.sqrt(1 - rho) * rng.standard_normal(people)
    )
    true_dose = np.exp(latent + berkson)
    female = rng.integers(0, 2, people)

    def disease(baseline: tuple[float, float], excess: float) -> np.ndarray:
        risk = expit(baseline[0] + baseline[1] * female + np.log1p(excess * true_dose))
        return rng.binomial(1, risk)

    names = np.array([f"s{s + 1:0{len(str(strata))}d}" for s in range(strata)], dtype=object)
    cohort = pd.DataFrame(
        {
            "stratum": names[stratum],
            "female": female,
            "dose_gy": np.exp(latent + classical),
            "gsd": gsd,
            "rho_low": rho_low,
            "rho_high": rho_high,
            "thyroiditis": disease(_THYROIDITIS, theta),
            "neoplasm": disease(_NEOPLASM, _NEOPLASM_THETA),
            "true_dose_gy": true_dose,
        }
    )
    cohort.attrs["synthetic"] = True
    return cohort
