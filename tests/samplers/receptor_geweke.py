"""The joint-distribution test for the receptor model, which is written out here afresh."""

from dataclasses import replace

import numpy as np
from scipy import stats

import berkson as bk
from berkson.models.receptor.model import receptor_problem_of
from berkson.samplers.receptor.state import blank_state, view_state
from tests.receptor_data import receptor_model, synthetic_days
from tests.samplers.geweke import assert_no_drift

PRIORS = {
    "profile": bk.priors.TruncatedNormal(0.3, 0.8),
    "sigma2": bk.priors.InverseGamma(3.0, 1.0),
    "mu": bk.priors.Normal(0.4, 0.7),
    "effect": bk.priors.Normal(0.1, 0.3),
    "beta": bk.priors.Normal(-0.2, 0.5),
}
_DEGREES = 8.0  # under the default's heavy tails, counts would overflow


def small_model(family, sources=3):
    """Fourteen days with gaps, one of them with no species at all."""
    table, _ = synthetic_days(14)
    table["poisson"] //= 8
    table.iloc[0, :10] = table.iloc[1, 0] = table.iloc[2, [0, 4]] = np.nan
    priors = {k: v for k, v in PRIORS.items() if family or k not in ("effect", "beta")}
    zeros = {"soil": ["EC", "SO4"], "traffic": ["Si", "NH4"], "sulfate": ["Al", "Zn"]}
    model = receptor_model(
        table,
        family,
        species=["Al", "Si", "EC", "Zn", "SO4", "NH4"],
        zeros=dict(list(zeros.items())[:sources]),
        priors=priors,
    )
    problem = receptor_problem_of(model)
    priors = problem.prior_arrays._replace(wishart_degrees=_DEGREES)
    model._bound = replace(problem, prior_arrays=priors)
    return model


class Worlds:
    """Independent draws of every unknown and all data, one row each."""

    def __init__(self, model, size, rng):
        self.days, self.family, self.rng = (
            receptor_problem_of(model).days,
            receptor_problem_of(model).family,
            rng,
        )
        days, (sources, species) = (
            receptor_problem_of(model).days,
            receptor_problem_of(model).free.shape,
        )
        s = self.state = blank_state(days, size)
        profile = stats.truncnorm(-0.3 / 0.8, np.inf, 0.3, 0.8).rvs((size, species, sources), rng)
        s.loadings[:, :-1] = profile * receptor_problem_of(model).free.T
        s.mu[:] = rng.normal(0.4, 0.7, s.mu.shape)
        normal = species + (self.family == "gaussian")
        s.variances[:, :normal] = 1 / rng.gamma(3.0, size=(size, normal))
        precision = stats.wishart(_DEGREES, np.eye(sources)).rvs(size, rng)
        s.precision[:] = precision.reshape(s.precision.shape)
        if self.family:
            s.loadings[:, -1] = rng.normal(0.1, 0.3, (size, sources))
            s.coefficients[:] = rng.normal(-0.2, 0.5, s.coefficients.shape)
            if self.family == "poisson":
                s.coefficients[:, 0] += np.log(days.outcome.mean())
        noise = rng.standard_normal((size, sources, days.outcome.size))
        self.contributions = np.linalg.cholesky(np.linalg.inv(s.precision)) @ noise
        self.redraw_data()

    def means(self):
        s, signal = self.state, self.state.loadings @ self.contributions
        return s.mu[..., None] + signal[:, :-1], s.coefficients @ self.days.covariates + signal[
            :, -1
        ]

    def redraw_data(self):
        (mean, predictor), sd = self.means(), np.sqrt(self.state.variances)[..., None]
        self.concentrations = self.rng.normal(mean, sd[:, :-1]) * self.days.measured
        if self.family == "poisson":
            self.outcome = self.rng.poisson(np.exp(predictor)).astype(float)
        else:
            self.outcome = self.rng.normal(predictor, sd[:, -1]) * bool(self.family)

    def test_functions(self):
        """Moments of the unknowns, and how well they fit each other and the data."""
        s, c, (mean, predictor) = self.state, self.contributions, self.means()
        errors = (self.concentrations - mean) * self.days.measured
        errors /= np.sqrt(s.variances[:, :-1, None])
        whitened = np.linalg.cholesky(s.precision).mT @ c
        found = {
            "values": s.values,
            "values²": s.values**2,
            "log variances": np.log(s.variances),
            "log determinant": np.linalg.slogdet(s.precision)[1],
            "sum of loadings²": (s.loadings**2).sum(axis=(1, 2)),
            "loadings together": s.loadings.mT @ s.loadings,
            "contributions": c[..., :4],
            "contributions²": c[..., :4] ** 2,
            "whitened together": whitened @ whitened.mT,
            "whitened sum²": whitened.sum(axis=-1) ** 2,
            "errors²": (errors**2).sum(axis=-1),
            "all errors²": (errors**2).sum(axis=(1, 2)),
            "errors sum²": errors.sum(axis=-1) ** 2,
            "errors with contributions²": (errors @ whitened.mT) ** 2,
        }
        if self.family:
            counts = self.family == "poisson"
            residual = self.outcome - (np.exp(predictor) if counts else predictor)
            residual /= np.sqrt(np.exp(predictor) if counts else s.variances[:, -1:])
            found["outcome²"] = np.log((residual**2).sum(axis=-1))
            found["outcome sum²"] = residual.sum(axis=-1) ** 2
            found["outcome with contributions²"] = (whitened @ residual[..., None]) ** 2
            found["outcome with covariate²"] = (residual @ self.days.covariates[1]) ** 2
        return {
            f"{name}[{j}]": column.copy()
            for name, x in found.items()
            for j, column in enumerate(x.reshape(len(c), -1).T)
        }


def assert_preserves_joint(model, update, *, chains, rounds=3):
    """Raise an AssertionError unless ``update(state, contributions)`` is right, and moves."""
    worlds, days = Worlds(model, chains, np.random.default_rng(1)), receptor_problem_of(model).days
    before = worlds.test_functions()
    start = np.c_[worlds.state.values, worlds.contributions[:, 0]]
    for round_ in range(rounds):
        if round_:
            worlds.redraw_data()
        for i in range(chains):
            days.concentrations[:], days.outcome[:] = worlds.concentrations[i], worlds.outcome[i]
            update(view_state(worlds.state.values[i], days), worlds.contributions[i])
    moved = ~np.isclose(np.c_[worlds.state.values, worlds.contributions[:, 0]], start)
    assert moved.mean(axis=0).max() > 0.2, "the step hardly moves, so it would pass whatever it did"
    assert_no_drift(before, worlds.test_functions())
