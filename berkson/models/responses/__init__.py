"""The shapes of the dose response."""

from berkson.models.responses.base import Response
from berkson.models.responses.exponential import LinearExponential
from berkson.models.responses.linear import ExcessRelativeRisk, Linear
from berkson.models.responses.quadratic import LinearQuadratic

RESPONSES: dict[str, Response] = {
    "err": ExcessRelativeRisk(),
    "linear-quadratic": LinearQuadratic(),
    "linear-exponential": LinearExponential(),
    "linear": Linear(),
}
