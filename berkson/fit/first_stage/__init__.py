"""What the measurements alone say of true exposure: one first stage for each kind of exposure."""

from berkson.models.exposures.base import Measured
from berkson.models.exposures.latent import FirstStage
from berkson.models.exposures.normal.latent import NormalStage
from berkson.models.exposures.normal.measured import NormalErrors
from berkson.models.exposures.reconstructed.latent import DoseStage
from berkson.models.exposures.reconstructed.measured import MeasuredDoses


def first_stage(measured: Measured) -> FirstStage:
    """Return the first stage of an exposure that `availability` accepts."""
    if measured.exact:
        return NormalStage(NormalErrors(measured.reported, None, None, False, {}))
    if isinstance(measured, MeasuredDoses):
        return DoseStage(measured)
    assert isinstance(measured, NormalErrors)
    return NormalStage(measured)
