"""Models that many tests start from."""

import pandas as pd

import berkson as bk

SCENARIOS = ["shared-mixed", "unshared-mixed", "shared-berkson", "unshared-berkson"]


def nevada_dose(**changes):
    stated = {
        "gsd": "gsd",
        "stratum": "stratum",
        "correlation": ("rho_low", "rho_high"),
        "classical_share": (0.3, 0.5),
    }
    return bk.ReconstructedDose("dose_gy", **{**stated, **changes})


def synthetic_model(cohort=None, formula="thyroiditis ~ female", priors=None, **dose):
    if cohort is None:
        cohort = bk.synthetic_cohort(600, strata=6, seed=1)
    return bk.Model(formula, cohort, nevada_dose(**dose), priors=priors)


def nevada_like_model(reference_data, outcome="thyroiditis", theta=None):
    cohort = pd.read_csv(reference_data / "nevada_like" / "cohort.csv")
    return synthetic_model(cohort, f"{outcome} ~ female", {"theta": theta} if theta else None)


def untidy_cohort(people=400, seed=2):
    """Synthetic, with shuffled rows, unexposed people, exact doses and a stratum of one."""
    cohort = bk.synthetic_cohort(people, strata=5, theta=30, seed=seed)
    cohort.loc[::9, ["dose_gy", "gsd"]] = 0.0, float("nan")
    cohort.loc[1::9, "gsd"] = 1.0
    cohort.loc[2, "stratum"] = "alone"
    fixed = cohort.stratum == "s2"
    cohort.loc[fixed, "rho_high"] = cohort.loc[fixed, "rho_low"]
    cohort.loc[cohort.stratum == "s3", ["rho_low", "rho_high"]] = 0.0
    return cohort.sample(frac=1, random_state=seed)
