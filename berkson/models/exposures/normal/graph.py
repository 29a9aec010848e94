"""Classical and Berkson errors in PyMC, non-centred on the true value given the measurements."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from berkson.models.dimensions import person_labels
from berkson.models.exposures.normal.parts import BerksonPart, ClassicalPart
from berkson.models.priors.distributions import normal_arrays
from berkson.models.priors.graph import Orthogonalised, add_variable
from berkson.numerics.array_math import Numeric, Parameters, Tensor


def add_own_errors(
    mean: Numeric,
    sd: Numeric,
    rows: np.ndarray,
    index: pd.Index,
    prefix: str,
    guide: Callable[[Tensor, Tensor], tuple[Tensor, Tensor]] | None,
) -> Tensor:
    """Add an error for each of `rows` to the enclosing model, and return X on the working scale.

    `guide` takes X's mean and SD, and returns the centre and scale on which to sample that error.
    """
    mean, sd = pt.as_tensor(mean), pt.as_tensor(sd)
    if not rows.size:
        return mean
    pm.modelcontext(None).add_coord(f"{prefix}uncertain_person", person_labels(index)[rows])
    dims = f"{prefix}uncertain_person"
    if guide is None:
        own = pm.Normal(f"{prefix}own_error", dims=dims)
    else:
        centre, scale = (each[rows] for each in guide(mean, sd))
        own = centre + scale * pm.Normal("guided_error", -centre / scale, 1 / scale, dims=dims)
    return mean + sd * own if rows.size == len(index) else mean[rows].inc(sd[rows] * own)


def add_error_parameters(
    classical: ClassicalPart | None,
    berkson: BerksonPart | None,
    priors: Mapping[str, Any],
    prefix: str,
) -> dict[str, Tensor]:
    """Add every variable but the rows' own errors, and return them by their plain names."""
    parameters: dict[str, Tensor] = {}
    if berkson is not None:
        parameters |= _add_berkson(berkson, priors, prefix)
    if classical is not None:
        parameters |= _add_classical(classical, priors, prefix)
    return parameters


def add_measurements(
    classical: ClassicalPart, parameters: Parameters, prefix: str, earlier: Sequence[Tensor]
) -> Tensor:
    """Add the density of the measurements, and return the exposure model's mean.

    `earlier` are the true values of the variables in the last columns of its design.
    """
    expected = classical.expected(parameters)
    for j, true in enumerate(earlier, -len(earlier)):
        expected += parameters["alpha"][j] * (true - classical.design[:, j])
    pm.Potential(f"{prefix}measurements", classical.log_density(parameters, expected).sum())
    return expected


def _add_berkson(berkson: BerksonPart, priors: Mapping[str, Any], prefix: str) -> dict[str, Tensor]:
    parameters = {}
    if berkson.sd is None:
        name = f"{prefix}berkson_sd"
        parameters["berkson_sd"] = add_variable(name, priors[name])
    if berkson.correlation_varies:
        parameters["rho"] = pm.Uniform(f"{prefix}rho", *berkson.correlation)
    if berkson.shared:
        pm.modelcontext(None).add_coord(f"{prefix}group", berkson.groups)
        parameters["shared_error"] = pm.Normal(f"{prefix}shared_error", dims=f"{prefix}group")
    return parameters


def _add_classical(
    classical: ClassicalPart, priors: Mapping[str, Any], prefix: str
) -> dict[str, Tensor]:
    names = ["error_sd", "exposure_sd"] if classical.sd is None else ["exposure_sd"]
    parameters = {name: add_variable(prefix + name, priors[prefix + name]) for name in names}
    alpha, variance = classical.least_squares
    pm.modelcontext(None).add_coord(f"{prefix}exposure_term", classical.terms)
    parameters["alpha"] = pm.Normal(
        f"{prefix}alpha",
        *normal_arrays(priors, [f"{prefix}alpha[{term}]" for term in classical.terms]),
        dims=f"{prefix}exposure_term",
        default_transform=Orthogonalised(classical.design / np.sqrt(variance)),
        initval=alpha,
    )
    return parameters
