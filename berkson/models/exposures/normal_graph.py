"""Classical and Berkson errors in PyMC, non-centred on the true value given the measurements."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from berkson.models.default_priors import normal_arrays
from berkson.models.dimensions import person_labels
from berkson.models.exposures.normal_errors import BerksonPart, ClassicalPart, NormalErrors
from berkson.models.prior_graph import Orthogonalised, add_variable


def add_true_values(
    measured: NormalErrors, priors: Mapping[str, Any], index: pd.Index
) -> TensorVariable:
    """Add the error model to the enclosing model, and return X on the working scale."""
    parameters: dict[str, Any] = {}
    if measured.berkson is not None:
        parameters |= _add_berkson(measured.berkson, priors)
    if measured.classical is not None:
        parameters |= _add_classical(measured.classical, priors)
        pm.Potential("measurements", measured.classical.log_density(parameters).sum())
    mean, sd = map(pt.as_tensor, measured.conditional(parameters))
    rows = np.flatnonzero(measured.uncertain(given_shared=True))
    if not rows.size:
        return mean
    pm.modelcontext(None).add_coord("uncertain_person", person_labels(index)[rows])
    own = pm.Normal("own_error", dims="uncertain_person")
    return mean + sd * own if rows.size == len(index) else mean[rows].inc(sd[rows] * own)


def _add_berkson(berkson: BerksonPart, priors: Mapping[str, Any]) -> dict[str, Any]:
    parameters = {}
    if berkson.sd is None:
        parameters["berkson_sd"] = add_variable("berkson_sd", priors["berkson_sd"])
    if berkson.correlation_varies:
        parameters["rho"] = pm.Uniform("rho", *berkson.correlation)
    if berkson.shared:
        pm.modelcontext(None).add_coord("group", berkson.groups)
        parameters["shared_error"] = pm.Normal("shared_error", dims="group")
    return parameters


def _add_classical(classical: ClassicalPart, priors: Mapping[str, Any]) -> dict[str, Any]:
    names = ["error_sd", "exposure_sd"] if classical.sd is None else ["exposure_sd"]
    parameters = {name: add_variable(name, priors[name]) for name in names}
    alpha, variance = classical.least_squares
    pm.modelcontext(None).add_coord("exposure_term", classical.terms)
    parameters["alpha"] = pm.Normal(
        "alpha",
        *normal_arrays(priors, [f"alpha[{term}]" for term in classical.terms]),
        dims="exposure_term",
        default_transform=Orthogonalised(classical.design / np.sqrt(variance)),
        initval=alpha,
    )
    return parameters
