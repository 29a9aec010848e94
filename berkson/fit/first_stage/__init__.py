"""What the measurements alone say of true exposure: one first stage for each kind of exposure."""

from berkson.fit.first_stage.base import FirstStage
from berkson.fit.first_stage.normal import NormalStage
from berkson.fit.first_stage.reconstructed import DoseStage
from berkson.models.exposures.base import Measured
from berkson.models.exposures.normal_errors import NormalErrors
from berkson.models.exposures.reconstructed_arrays import MeasuredDoses


def first_stage(measured: Measured) -> FirstStage:
    """Return the first stage of an exposure that `availability` accepts."""
    if measured.exact:
        return NormalStage(NormalErrors(measured.reported, None, None, False, {}))
    if isinstance(measured, MeasuredDoses):
        return DoseStage(measured)
    assert isinstance(measured, NormalErrors)
    return NormalStage(measured)
