"""Apply the checks to reconstructed doses."""

import numpy as np

from berkson.models.arrays import Doses
from berkson.models.exposures.contradictions import error_size, ties


@np.errstate(all="ignore")  # degenerate data give NaN, which is no evidence
def in_doses(doses: Doses, reported: np.ndarray, name: str, gsd: str) -> list[str]:
    """Return the warnings. Doses of 0 are those of the unexposed, and are not checked."""
    dose, stratum = reported[doses.rows], doses.stratum
    some_dose = np.empty(doses.rho_low.size)
    some_dose[stratum] = dose
    # A stratum with one dose for all was assigned it as a group.
    varies = np.bincount(stratum, dose != some_dose[stratum]) > 0
    found = ties.pile(dose[varies[stratum] & (doses.log_gsd > 0)], name)
    # Without classical error, nothing is assumed of the doses' distribution.
    return found + (error_size.gsd_tracks_dose(doses, name, gsd) if doses.mixed else [])
