"""One synthetic study with the columns of every kind of exposure."""

import numpy as np

import berkson as bk
from tests.designs import study

_rng = np.random.default_rng(1)
TABLE = study(240)
TABLE = TABLE.assign(
    **{f"V{k}": TABLE.dose * _rng.lognormal(0, 0.1, 240) for k in range(1, 5)},
    **{f"w{k}": TABLE.dose + _rng.normal(0, 0.3, 240) for k in (1, 2)},
)
EXPOSURES = {
    "exact": bk.ExactExposure("dose"),
    "reconstructed": bk.ReconstructedDose("dose", gsd=1.5, stratum="centre", classical_share=0.4),
    "realizations": bk.DoseRealizations(["V1", "V2", "V3", "V4"]),
    "classical": bk.ClassicalError(["w1", "w2"]),
    "berkson": bk.BerksonError("dose", sd=0.3, group="centre", correlation=0.5),
}
