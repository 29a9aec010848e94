"""The changes to a ReconstructedDose that depend on its data: Table 3 of Li et al."""

import numpy as np

from berkson.data.errors import ModelError
from berkson.models.exposures.base import Change
from berkson.models.exposures.reconstructed.measured import MeasuredDoses
from berkson.models.options import number


def shift_correlations(measured: MeasuredDoses, shift: float) -> Change:
    """Add to both ends of every stratum's range, within 0 to 1."""
    if not (shift := number("correlation_shift", shift, -1, 1)):
        return Change({})
    doses = measured.arrays
    shifted = np.round(np.column_stack([doses.rho_low, doses.rho_high]) + shift, 12)
    held = np.clip(shifted, 0, 1)
    spans = [tuple(span) for span in held.tolist()]
    by_stratum = dict(zip(measured.strata, spans, strict=True))
    correlation = spans[0] if len(set(spans)) == 1 else by_stratum
    clipped = (held != shifted).any(axis=1).sum()
    note = f"the shifted correlations of {clipped} strata were held within 0 to 1"
    return Change({"correlation": correlation}, note=note if clipped else "")


def scale_gsd(measured: MeasuredDoses, stated: float | str, scale: float) -> Change:
    """Keep the reported doses, so that an arithmetic mean's geometric mean moves with its GSD."""
    if (scale := number("gsd_scale", scale, 0)) == 1:
        return Change({})
    with np.errstate(over="ignore"):
        gsd = np.exp(scale * measured.arrays.log_gsd)
    if gsd.max() == np.inf:
        raise ModelError(f"gsd_scale={scale:g} makes a GSD infinite. Write 120% as 1.2.")
    if not isinstance(stated, str):
        return Change({"gsd": float(gsd[0])})
    return Change({}, {"gsd": (f"{stated} ** {scale:g}", measured.for_everyone(gsd, 1.0))})
