"""Studies whose checkpoints, as commit e3ea647 wrote them, are in checkpoints.zip."""

from functools import partial

import berkson as bk
from tests.cohorts import synthetic_model
from tests.designs import family_model
from tests.exposures import EXPOSURES, TABLE
from tests.studies.examples import small_design

_QUICK = {
    "regression_calibration": {"bootstrap": 40},
    "simex": {"simulations": 4, "bootstrap": 0},
    "sample": {"draws": 100, "chains": 2},
}
_METHODS = ["naive", "maximum_likelihood", *_QUICK]


def studies():
    """Return each study by the name of its folder, as a function of its checkpoint."""
    # A checkpoint holds a hash of the data, whose last bits would depend on the processor.
    cohort = bk.synthetic_cohort(600, strata=3, theta=20, seed=5).round(7)
    li = synthetic_model(cohort)
    rates = family_model("poisson", TABLE.round(7), EXPOSURES["reconstructed"])
    # MCEM fails at a correlation of 1, and its failure keeps its number among the tasks.
    singular = synthetic_model(cohort, correlation=1)
    compare = partial(bk.compare, scenarios=["shared-mixed"], methods=_METHODS, settings=_QUICK)
    simulated = {"theta": 6, "replicates": 3}
    exact = {"gsd_scale": [0], "correlation_shift": [0.125]}  # no new last bits in the data
    chosen = {
        "compare_li": partial(compare, li),
        "compare_rates": partial(compare, rates, scenarios=["unshared-mixed"]),
        "compare_failure": partial(compare, singular, methods=["mcem", "naive"], settings=None),
        "sensitivity": partial(bk.sensitivity, li, grid=exact, method="maximum_likelihood"),
        "simulation": partial(bk.simulation_study, li, methods=["maximum_likelihood"], **simulated),
        "power": partial(bk.power, small_design(), **simulated),
        "remeasurement": partial(bk.remeasurement_check, li, method="naive", replicates=3),
    }
    return {name: partial(study, seed=1, cores=1) for name, study in chosen.items()}
