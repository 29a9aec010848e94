"""Bayesian fits whose draws are made by hand, so that no sampler has to run."""

import numpy as np
import xarray as xr

from berkson.fit.mcmc.diagnostics import summarise
from berkson.fit.mcmc.trace import true_exposure_group
from berkson.fit.result import finish
from berkson.models.exposures.reconstructed.cohort import doses_of
from berkson.models.model import problem_of

CHAINS = 2


def posterior_fit(model, draws=20, true_exposure=None, **variables):
    """Each variable is (chain, draw, ...) values, or (mean, sd) of independent normal draws."""
    rng, data = np.random.default_rng(0), {}
    for name, values in variables.items():
        axes = problem_of(model).predictor.dimensions.get(name, {})
        if name in ("mu", "sigma2", "rho", "shared_error"):
            berkson = getattr(problem_of(model).measured, "berkson", None)
            axes = (
                {"group": berkson.groups}
                if berkson
                else {"stratum": doses_of(problem_of(model)).strata}
            )
        if name == "alpha":
            axes = {"exposure_term": problem_of(model).measured.classical.terms}
        if isinstance(values, tuple):
            values = rng.normal(*values, (CHAINS, draws, *map(len, axes.values())))
        coords = {"chain": range(CHAINS), "draw": range(draws), **axes}
        data[name] = xr.DataArray(values, [(axis, list(x)) for axis, x in coords.items()])
    groups = {"posterior": xr.Dataset(data, attrs={"algorithm": "a sampler of the tests"})}
    if true_exposure is not None:
        kept = np.arange(0, draws, draws // true_exposure.shape[1])
        groups["true_exposure"] = true_exposure_group(problem_of(model), true_exposure, kept)
    return finish(
        problem_of(model),
        method="sample",
        title="hand-made draws",
        summary=summarise(groups["posterior"]),
        trace=xr.DataTree.from_dict(groups),
        settings={"sampler": "auto", "draws": draws, "tune": 0, "chains": CHAINS, "seed": 1},
    )


def plausible_fit(model, draws=20, **variables):
    """Return draws near the values that made `designs.study`."""
    usual = {"theta": (0.6, 0.05), "slope": (0.5, 0.05), "theta2": (0.05, 0.01)}
    usual |= {"modifier": (0.1, 0.05), "beta": (-0.5, 0.1)}
    own = {name: usual[name] for name in problem_of(model).predictor.dimensions}
    if problem_of(model).outcome.additive:
        own |= {"beta": ([10, 0.4], 0.05), "residual_sd": (0.7, 0.02)}
    return posterior_fit(model, draws, **{**own, **variables})


def flat(fit, name):
    values = fit.trace["posterior"][name].to_numpy()
    return values.reshape(-1, *values.shape[2:])
