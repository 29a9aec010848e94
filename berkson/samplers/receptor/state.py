"""The receptor model's parameters, as views of one vector."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from berkson.models.receptor.arrays import GAUSSIAN, NO_OUTCOME, Days


class State(NamedTuple):
    """Parameters on the working scale. The outcome is held as one more species."""

    values: np.ndarray
    loadings: np.ndarray  # (species + 1, source): the profiles, then the health effects
    variances: np.ndarray  # (species + 1,)
    precision: np.ndarray  # (source, source): the inverse of the contributions' covariance
    mu: np.ndarray  # (species,)
    coefficients: np.ndarray  # (coefficient,)


def _shapes(days: Days) -> list[tuple[int, ...]]:
    columns, sources = days.free.shape
    return [(columns, sources), (columns,), (sources,) * 2, (columns - 1,), (len(days.covariates),)]


def view_state(values: np.ndarray, days: Days) -> State:
    """Name the parts of `values`, whose last axis holds the parameters."""
    parts, start = [], 0
    for shape in _shapes(days):
        part = values[..., start : (start := start + math.prod(shape))]
        parts.append(part.reshape(*values.shape[:-1], *shape))
    return State(values, *parts)


def blank_state(days: Days, *leading: int) -> State:
    """Return a state in which no source loads on anything."""
    state = view_state(np.zeros((*leading, sum(map(math.prod, _shapes(days))))), days)
    state.variances[:], state.precision[:] = 1.0, np.eye(days.free.shape[1])
    return state


def named_views(state: State, days: Days) -> dict[str, np.ndarray]:
    """Return the parameters that this model has, as `in_data_units` names them."""
    views = {
        "profile": np.swapaxes(state.loadings[..., :-1, :], -1, -2),
        "mu": state.mu,
        "sigma2": state.variances[..., :-1],
    }
    if days.family != NO_OUTCOME:
        views |= {"effect": state.loadings[..., -1, :], "beta": state.coefficients}
    if days.family == GAUSSIAN:
        views["outcome_sigma2"] = state.variances[..., -1]
    return views


def graph_values(state: State, days: Days) -> dict[str, np.ndarray]:
    """Return one state as the free variables of `ReceptorModel.to_pymc`."""
    values = {f"working_{name}": view.copy() for name, view in named_views(state, days).items()}
    values["working_profile"] = values["working_profile"][days.free[:-1].T]
    root = np.linalg.cholesky(state.precision)
    values["bartlett_diagonal"] = np.diag(root) ** 2
    if len(root) > 1:
        values["bartlett_below"] = root[np.tril_indices(len(root), -1)]
    return values


def state_of_graph(values: Mapping[str, np.ndarray], days: Days) -> State:
    """Undo `graph_values`, for values with any leading axes."""
    *leading, sources = np.shape(values["bartlett_diagonal"])
    state, root = blank_state(days, *leading), np.zeros((*leading, sources, sources))
    for name, view in named_views(state, days).items():
        if name == "profile":
            view[..., days.free[:-1].T] = values["working_profile"]
        else:
            view[...] = values[f"working_{name}"]
    root[..., *np.diag_indices(sources)] = np.sqrt(values["bartlett_diagonal"])
    if sources > 1:
        root[..., *np.tril_indices(sources, -1)] = values["bartlett_below"]
    state.precision[:] = root @ root.mT
    return state
