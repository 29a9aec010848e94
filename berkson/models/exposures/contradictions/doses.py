"""Apply the checks to reconstructed doses."""

import numpy as np

from berkson.models.arrays import Doses
from berkson.models.exposures.contradictions import error_size, ties


@np.errstate(all="ignore")  # degenerate data give NaN, which is no evidence
def in_doses(doses: Doses, reported: np.ndarray, name: str, gsd: str) -> list[str]:
    """Return the warnings. Doses of 0 are those of the unexposed, and are not checked."""
    found = ties.pile(reported[doses.rows[: doses.n_uncertain]], name)
    # Without classical error, nothing is assumed of the doses' distribution.
    return found + (error_size.gsd_tracks_dose(doses, name, gsd) if doses.mixed else [])
