"""Synthetic cohorts on which samplers tend to fail."""

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import berkson as bk
from tests.cohorts import synthetic_model, untidy_cohort


def high_doses(people=3000, strata=50):
    """Scenario 3 of Table 4 in Li et al."""
    rng = np.random.default_rng(3)
    stratum, female = np.arange(people) % strata, np.arange(people) // strata % 2
    log_dose = rng.normal(0, np.log(2.7), people)
    error = np.sqrt(0.5) * (rng.standard_normal(strata)[stratum] + rng.standard_normal(people))
    relative_risk = 1 + 14 * np.exp(log_dose + np.log(3.6) * error)
    case = rng.binomial(1, expit(logit(np.where(female, 0.0196, 0.0098)) + np.log(relative_risk)))
    cohort = pd.DataFrame({"case": case, "female": female, "dose": np.exp(log_dose), "s": stratum})
    dose = bk.ReconstructedDose("dose", gsd=3.6, stratum="s", correlation=0.5)
    return bk.Model(
        "case ~ female", cohort, dose, priors={"theta": bk.priors.TruncatedNormal(8.5, 20)}
    )


def twenty_cases():
    cohort = bk.synthetic_cohort(seed=1)
    cohort["neoplasm"] *= cohort.neoplasm.cumsum() <= 20
    return synthetic_model(cohort, "neoplasm ~ female")


def one_stratum():
    return synthetic_model(bk.synthetic_cohort(3000, strata=1, seed=1))


def no_effect():
    return synthetic_model(bk.synthetic_cohort(theta=0, seed=1))


def twenty_covariates():
    cohort, rng = bk.synthetic_cohort(seed=1), np.random.default_rng(1)
    common = rng.standard_normal(len(cohort))
    for j in range(19):
        cohort[f"z{j}"] = 10.0 ** (j % 4 - 1) * (j + common + rng.standard_normal(len(cohort)))
    return synthetic_model(
        cohort, "thyroiditis ~ female + " + " + ".join(f"z{j}" for j in range(19))
    )


def empty_categories():
    """Several levels of a categorical covariate hold no case."""
    cohort = bk.synthetic_cohort(seed=1)
    level = np.random.default_rng(1).integers(0, 6, len(cohort))
    cohort["county"] = np.where(cohort.thyroiditis == 1, level % 3, level).astype(str)
    return synthetic_model(cohort, "thyroiditis ~ female + county")


def untidy():
    return synthetic_model(untidy_cohort(1500))


HARD_CASES = [high_doses, twenty_cases, one_stratum, no_effect, twenty_covariates]
