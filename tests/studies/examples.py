"""Small studies that several tests share."""

import berkson as bk
from tests.doubts import expects


def small_design(**changes):
    stated = {
        "people": 400,
        "strata": 8,
        "median_dose": 0.1,
        "dose_spread": 2.7,
        "gsd": 2.3,
        "baseline_risk": (0.05, 0.1),
        "correlation": 0.5,
    }
    return bk.StudyDesign(**{**stated, **changes})


def small_study(**changes):
    stated = {"theta": 6, "methods": ["naive"], "replicates": 4, "seed": 1}
    return bk.simulation_study(small_design(), **{**stated, **changes})


@expects("doubtful fits")
def study_to_disturb(**options):
    """Long enough to be caught midway, and with an estimator that draws random numbers."""
    return small_study(
        methods=["sample", "maximum_likelihood"],
        priors=[bk.priors.TruncatedNormal(8.5, 8)],
        replicates=30,
        **options,
    )


def stored(folder):
    """Return the time at which each finished fit was written."""
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("[0-9]*")}
