"""Build a Model in PyMC, and record what step methods need to know about the result."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from berkson.data.errors import ModelError
from berkson.models.arrays import Cohort, PriorArrays, require_centered_form
from berkson.models.dimensions import person_labels
from berkson.models.dose_graph import add_doses
from berkson.models.theta_graph import add_theta

if TYPE_CHECKING:
    from berkson.models.model import Model


class GraphOrigin(NamedTuple):
    """What a graph was built from."""

    cohort: Cohort
    priors: PriorArrays
    centered: bool
    variables: frozenset[str]


class Orthogonalised(Transform):
    """Coefficients of orthonormal covariates, which NUTS explores well on any scale."""

    name = "orthogonal"
    ndim_supp = 1

    def __init__(self, covariates: np.ndarray) -> None:
        self.matrix = np.linalg.qr(covariates, mode="r") / np.sqrt(len(covariates))
        self.inverse = np.linalg.inv(self.matrix)

    def forward(self, value: Any, *inputs: Any) -> Any:
        """Map coefficients to the sampled scale."""
        return value @ self.matrix.T

    def backward(self, value: Any, *inputs: Any) -> Any:
        """Map the sampled scale to coefficients."""
        return value @ self.inverse.T

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        """Return the constant log Jacobian of `backward`."""
        return pt.zeros(value.shape[:-1]) + np.linalg.slogdet(self.inverse)[1]


def build_graph(model: "Model", centered: bool) -> pm.Model:
    """Return any of the four scenarios as a PyMC model."""
    cohort, priors, index = model._cohort, model._prior_arrays, model._data.index
    if centered:
        require_centered_form(cohort.doses, "to_pymc(centered=False)")
    coords = {"coefficient": model._design.coefficients, "person": person_labels(index)}
    with pm.Model(coords=coords) as graph:
        theta = add_theta(priors.theta)
        beta = pm.Normal(
            "beta",
            priors.beta_mean,
            priors.beta_sd,
            dims="coefficient",
            default_transform=None if centered else Orthogonalised(cohort.covariates),
        )
        dose = add_doses(cohort.doses, model._strata, index, model.priors, centered)
        log_odds = pt.dot(cohort.covariates, beta) + pt.log1p(theta * dose)
        pm.Bernoulli(
            "outcome", logit_p=log_odds, observed=cohort.outcome.astype(int), dims="person"
        )
    graph._berkson_origin = GraphOrigin(cohort, priors, centered, frozenset(graph.named_vars))
    return graph


def graph_origin(graph: pm.Model) -> GraphOrigin:
    """Return what `graph` was built from."""
    origin = getattr(graph, "_berkson_origin", None)
    if origin is None:
        raise ModelError(
            "berkson's step methods need the PyMC model that Model.to_pymc() returned, not a copy "
            "or one written by hand. For any other model, use PyMC's own samplers."
        )
    return origin
