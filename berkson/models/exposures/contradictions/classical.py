"""Apply the checks to measurements with classical error."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from berkson.models.exposures.contradictions import error_size, systematic, ties
from berkson.models.exposures.normal.parts import ClassicalPart


@np.errstate(all="ignore")  # degenerate data give NaN, which is no evidence
def in_measurements(
    part: ClassicalPart, columns: Mapping[str, pd.Series], design: np.ndarray, log: bool
) -> list[str]:
    """Return the warnings. `design` has the covariates on which true values may depend."""
    names, noisy = part.names, part.counts > 0
    readings = {name: np.where(noisy, columns[name], np.nan) for name in names.replicates}
    name, pooled = names.replicates[0], np.concatenate([*readings.values()])
    pooled = pooled[~np.isnan(pooled)]
    # Either would set off the other checks, whose remedies would then mislead.
    if found := ties.two_valued(pooled, name) or ties.pile(pooled, name):
        return found
    if part.sd is not None and names.sd is not None:
        found += error_size.sd_tracks_value(part.means, part.sd, noisy, design, name, names.sd)
    if log:
        readings = {name: np.log(values) for name, values in readings.items()}
    spread = part.least_squares[1] ** 0.5
    if names.true is not None:
        found += systematic.against_true_values(readings, part.true, names.true, spread, log)
    return found + systematic.between_replicates(readings, spread, log)
