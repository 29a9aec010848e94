"""Draws as an ArviZ DataTree, and back."""

from typing import Any

import numpy as np
import xarray as xr

from berkson.fit.mcmc.chains import Draws
from berkson.fit.mcmc.stage import LIBRARY_ATTRS
from berkson.models.arrays import Cohort
from berkson.models.dimensions import rho_dimension
from berkson.models.exposures.reconstructed.cohort import cohort_of, doses_of
from berkson.models.problem import Problem
from berkson.samplers.li.parameters import midpoint_parameters, view_parameters


def build_trace(problem: Problem, draws: Draws) -> xr.DataTree:
    """Return the parameters that this scenario has, with named dimensions."""
    doses, p = cohort_of(problem).doses, view_parameters(draws.values, cohort_of(problem))
    rho_name, rho_labels = rho_dimension(doses, doses_of(problem).strata)
    variables: list[tuple[str, Any, tuple[str, ...], np.ndarray]] = [
        ("theta", True, (), p.theta[..., 0]),
        ("beta", True, ("coefficient",), p.beta),
        ("classical_share", doses.share_varies, (), p.classical_share[..., 0]),
        ("rho", rho_labels, (rho_name,), p.rho[..., doses.rho_varies]),
        ("mu", doses.mixed, ("stratum",), p.mu),
        ("sigma2", doses.mixed, ("stratum",), p.sigma2),
        ("shared_error", doses.shared, ("stratum",), p.shared_error),
    ]
    labels = {
        "chain": np.arange(draws.values.shape[0]),
        "draw": np.arange(draws.values.shape[1]),
        "coefficient": list(problem.design.coefficients),
        rho_name: list(rho_labels),
        "stratum": list(doses_of(problem).strata),
    }

    def group(arrays: dict[str, tuple[tuple[str, ...], np.ndarray]]) -> xr.Dataset:
        used = {dimension for dimensions, _ in arrays.values() for dimension in dimensions}
        coords = {name: values for name, values in labels.items() if name in used}
        return xr.Dataset(arrays, coords, LIBRARY_ATTRS)

    groups = {
        "posterior": group(
            {
                name: (("chain", "draw", *dimensions), np.ascontiguousarray(values))
                for name, present, dimensions, values in variables
                if present
            }
        ),
        "sample_stats": group({k: v for k, v in draws.stats.items() if "draw" in v[0]}),
        "acceptance": group({k: v for k, v in draws.stats.items() if "draw" not in v[0]}),
    }
    return xr.DataTree.from_dict({name: data for name, data in groups.items() if data.data_vars})


def flat_draws(posterior: xr.Dataset, cohort: Cohort) -> np.ndarray:
    """Return a posterior as (chain, draw, parameter), fixed parameters included."""
    shape = (posterior.sizes["chain"], posterior.sizes["draw"], 1)
    parameters = view_parameters(np.tile(midpoint_parameters(cohort).values, shape), cohort)
    for name in set(parameters._fields) & set(posterior):
        place = cohort.doses.rho_varies if name == "rho" else slice(None)
        draws = posterior[name].transpose("chain", "draw", ...).to_numpy()
        getattr(parameters, name)[..., place] = np.atleast_3d(draws)
    return parameters.values
