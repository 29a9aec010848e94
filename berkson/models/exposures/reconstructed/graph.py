"""The true doses in PyMC, in the paper's form and in the non-centred one."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from berkson.models.arrays import Doses
from berkson.models.dimensions import person_labels, rho_dimension
from berkson.models.exposures.reconstructed.compound_symmetry import CompoundSymmetryNormal
from berkson.models.exposures.reconstructed.given_data import (
    log_dose_given_reconstruction,
    log_mean_dose_given_reconstruction,
)
from berkson.numerics.array_math import Tensor


def add_doses(
    doses: Doses,
    strata: tuple[str, ...],
    index: pd.Index,
    priors: Mapping[str, Any],
    centered: bool,
    averaged: bool = False,
) -> Tensor:
    """Add the error model to the enclosing model and return everyone's true dose.

    If `averaged`, that is its mean over own Berkson error, which only the non-centred form has.
    """
    graph = pm.modelcontext(None)
    people = person_labels(index)
    uncertain = doses.n_uncertain
    graph.add_coords({"stratum": strata})
    for name, rows in (
        ("exposed_person", doses.rows),
        ("uncertain_person", doses.rows[:uncertain]),
        ("exact_person", doses.rows[uncertain:]),
    ):
        if rows.size:
            graph.add_coord(name, people[rows])

    share: Tensor = doses.share_low
    if doses.share_varies:
        share = pm.Uniform("classical_share", doses.share_low, doses.share_high)
    rho = pt.as_tensor(doses.rho_low)
    if doses.rho_varies.any():
        varies = np.flatnonzero(doses.rho_varies)
        dimension, labels = rho_dimension(doses, strata)
        graph.add_coord(dimension, labels)
        low, high = doses.rho_low[varies], doses.rho_high[varies]
        rho = rho[varies].set(pm.Uniform("rho", low, high, dims=dimension))
    mu, sigma2 = pt.zeros(len(strata)), pt.ones(len(strata))
    if doses.mixed:
        mu = pm.Normal("mu", priors["mu"].mu, priors["mu"].sd, dims="stratum")
        shape, scale = priors["sigma2"].shape, priors["sigma2"].scale
        sigma2 = pm.InverseGamma("sigma2", shape, scale, dims="stratum")

    parameters = doses, share, rho, mu, sigma2
    true = _centered(*parameters) if centered else _noncentered(*parameters, averaged)
    known = np.zeros(len(index))
    known[doses.rows[uncertain:]] = np.exp(doses.log_dose[uncertain:])
    dose = pt.as_tensor(known)
    return dose[doses.rows[:uncertain]].set(pt.exp(true)) if uncertain else dose


def _centered(doses: Doses, share: Tensor, rho: Tensor, mu: Tensor, sigma2: Tensor) -> Tensor:
    """Add L, W and X as in equation (4), and return X."""
    uncertain, exact = slice(doses.n_uncertain), slice(doses.n_uncertain, None)
    if doses.mixed and doses.n_uncertain < doses.rows.size:
        stratum = doses.stratum[exact]
        pm.Normal(
            "exact_log_dose",
            mu[stratum],
            pt.sqrt(sigma2)[stratum],
            observed=doses.log_dose[exact],
            dims="exact_person",
        )
    if not doses.n_uncertain:
        return None
    stratum = doses.stratum[uncertain]
    log_gsd = doses.log_gsd[uncertain]
    dims = "uncertain_person"
    latent = log_dose = doses.log_dose[uncertain]
    if doses.mixed:
        latent = pm.Normal("latent_log_dose", mu[stratum], pt.sqrt(sigma2)[stratum], dims=dims)
        pm.Normal("log_dose", latent, log_gsd * pt.sqrt(share), observed=log_dose, dims=dims)
    sd = log_gsd * pt.sqrt(1 - share)
    return CompoundSymmetryNormal("true_log_dose", latent, sd, rho, group=stratum, dims=dims)


def _noncentered(
    doses: Doses, share: Tensor, rho: Tensor, mu: Tensor, sigma2: Tensor, averaged: bool
) -> Tensor:
    """Add W with L integrated out, and the standardised errors, and return X."""
    if doses.mixed:
        sd = pt.sqrt(sigma2[doses.stratum] + share * doses.log_gsd**2)
        pm.Normal("log_dose", mu[doses.stratum], sd, observed=doses.log_dose, dims="exposed_person")
    shared_error = pm.Normal("shared_error", dims="stratum") if doses.shared else None
    if not doses.n_uncertain:
        return None
    uncertain = slice(doses.n_uncertain)
    stratum = doses.stratum[uncertain]
    given = log_mean_dose_given_reconstruction if averaged else log_dose_given_reconstruction
    true, loading, sd = given(
        pt.as_tensor(doses.log_dose[uncertain]),
        pt.as_tensor(doses.log_gsd[uncertain]),
        share,
        rho[stratum],
        mu[stratum],
        sigma2[stratum],
    )
    if doses.mixed or not averaged:
        true += sd * pm.Normal("own_error", dims="uncertain_person")
    return true if shared_error is None else true + loading * shared_error[stratum]
