"""An exposure on a grid in PyMC."""

from itertools import compress

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from berkson.models.exposures.grid.reverse import ReverseModel
from berkson.models.priors.distributions import InverseGamma
from berkson.models.priors.graph import add_variable
from berkson.numerics.array_math import Tensor

_REVERSE_COEFFICIENT_SD = 5


class _SoftSquareRoot(Transform):
    """The log of a small count and the square root of a large one, whose SD is then constant.

    On the log scale alone the curvature grows with the count, and NUTS diverges.
    """

    name = "root"
    ndim_supp = 0

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.sqrt(value) + pt.log1mexp(-pt.sqrt(value))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.softplus(value) ** 2

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(2 * pt.softplus(value)) - pt.softplus(-value)


def add_parameters(
    points: np.ndarray, concentration: float, rows: int, reverse: ReverseModel | None
) -> dict[str, Tensor]:
    """Add the exposure model to the enclosing graph, and return its parameters."""
    graph = pm.modelcontext(None)
    # Normalised gammas are Dirichlet and independent of their total, whose distribution can
    # therefore be chosen freely. Held near the number of rows, it makes each mass like a count.
    graph.add_coord("grid_point", points)
    mass = pm.Gamma(
        "grid_mass",
        concentration,
        1,
        dims="grid_point",
        default_transform=_SoftSquareRoot(),
        initval=np.full(points.size, rows / points.size),
    )
    pm.Potential("grid_total", rows * pt.log(mass.sum() / rows) + rows)
    parameters = {"log_weights": pt.log(mass) - pt.log(mass.sum())}
    weight = pm.Deterministic("grid_weight", mass / mass.sum(), dims="grid_point")
    mean = pm.Deterministic("true_mean", weight @ points)
    pm.Deterministic("true_sd", pt.sqrt(weight @ (points - mean) ** 2))
    if reverse is not None:
        parameters["reverse_coefficients"] = pm.Normal(
            "reverse_coefficients", 0, _REVERSE_COEFFICIENT_SD, shape=reverse.size
        )
        if linear := list(compress(reverse.names, ~reverse.binary)):
            graph.add_coord("linear_covariate", linear)
            parameters["reverse_noise"] = add_variable(
                "reverse_noise", InverseGamma.unit_information(1), "linear_covariate"
            )
        graph.add_coord("reverse_covariate", reverse.names)
        pm.Deterministic("reverse_slope", reverse.slopes(parameters), dims="reverse_covariate")
    return parameters
