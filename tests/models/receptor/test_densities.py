"""The integrated likelihood and both graphs, against dense algebra and quadrature."""

import numpy as np
import pytest
from scipy import integrate, stats

from berkson.models.receptor.model import receptor_problem_of
from berkson.samplers.receptor.contributions import daily_log_likelihood
from berkson.samplers.receptor.state import graph_values, view_state
from tests.samplers.receptor_geweke import Worlds, small_model


def dense_log_likelihood(days, state, family):
    """Condition the full covariance of species and health signal, day by day."""
    covariance = state.loadings @ np.linalg.inv(state.precision) @ state.loadings.T
    found = []
    for t, y in enumerate(days.outcome):
        seen = np.flatnonzero(days.measured[:, t])
        own = covariance[np.ix_(seen, seen)] + np.diag(state.variances[seen])
        residual = (days.concentrations[:, t] - state.mu)[seen]
        total = stats.multivariate_normal(cov=own).logpdf(residual) if seen.size else 0.0
        slopes = np.linalg.solve(own, covariance[seen, -1])
        mean = state.coefficients @ days.covariates[:, t] + slopes @ residual
        variance = covariance[-1, -1] - slopes @ covariance[seen, -1]
        if family == "gaussian":
            total += stats.norm.logpdf(y, mean, np.sqrt(variance + state.variances[-1]))
        elif family == "poisson":
            z = np.linspace(-12, 12, 4001)
            density = stats.norm.pdf(z) * stats.poisson.pmf(y, np.exp(mean + z * variance**0.5))
            total += np.log(integrate.simpson(density, x=z))
        found.append(total)
    return np.array(found)


@pytest.mark.parametrize("family", [None, "gaussian", "poisson"])
def test_integrated_likelihood(family):
    model = small_model(family)
    for values in Worlds(model, 5, np.random.default_rng(0)).state.values:
        state = view_state(values, receptor_problem_of(model).days)
        expected = dense_log_likelihood(receptor_problem_of(model).days, state, family)
        np.testing.assert_allclose(
            daily_log_likelihood(receptor_problem_of(model).days, state), expected, atol=1e-6
        )


@pytest.mark.parametrize("centered", [True, False])
@pytest.mark.parametrize(("family", "sources"), [(None, 1), ("gaussian", 3), ("poisson", 2)])
@pytest.mark.slow
def test_graphs(family, sources, centered):
    model, rng = small_model(family, sources), np.random.default_rng(0)
    days, graph, worlds = (
        receptor_problem_of(model).days,
        model.to_pymc(centered=centered),
        Worlds(model, 3, rng),
    )
    log_density, gaps = graph.compile_logp(jacobian=False, mode="FAST_COMPILE"), []
    for values, contributions in zip(worlds.state.values, worlds.contributions, strict=True):
        s, missing = view_state(values, days), days.measured == 0
        point = {**graph_values(s, days), "working_contribution": contributions.T}
        point["working_missing"] = rng.standard_normal(missing.sum())
        point["signal_error"] = rng.standard_normal(days.outcome.size)
        # The Jacobian takes the Wishart density to the variables of its Cholesky root.
        expected = stats.wishart(8, np.eye(sources)).logpdf(s.precision)
        expected += np.log(point["bartlett_diagonal"]) @ np.arange(sources)[::-1] / 2
        expected += stats.norm(0.3, 0.8).logpdf(point["working_profile"]).sum()
        expected += stats.norm(0.4, 0.7).logpdf(s.mu).sum()
        expected += stats.invgamma(3).logpdf(s.variances).sum()
        if family:
            means = [-0.2 + (np.log(days.outcome.mean()) if family == "poisson" else 0), -0.2]
            expected += stats.norm(means, 0.5).logpdf(s.coefficients).sum()
            expected += stats.norm(0.1, 0.3).logpdf(s.loadings[-1]).sum()
        omega, residuals = np.linalg.inv(s.precision), days.concentrations.copy()
        residuals[missing] = point["working_missing"]
        residuals -= s.mu[:, None]
        if centered:
            signal, variance = s.loadings[-1] @ contributions, 0.0
            expected += stats.multivariate_normal(cov=omega).logpdf(contributions.T).sum()
            errors = stats.norm(s.loadings[:-1] @ contributions, s.variances[:-1, None] ** 0.5)
            expected += errors.logpdf(residuals)[~missing].sum()
        else:
            joint = s.loadings @ omega @ s.loadings.T
            own = joint[:-1, :-1] + np.diag(s.variances[:-1])
            expected += stats.multivariate_normal(cov=own).logpdf(residuals.T).sum()
            slopes = np.linalg.solve(own, joint[:-1, -1])
            signal, variance = slopes @ residuals, joint[-1, -1] - slopes @ joint[:-1, -1]
        predictor = s.coefficients @ days.covariates + signal
        if family == "gaussian":
            sd = np.sqrt(variance + s.variances[-1])
            expected += stats.norm(predictor, sd).logpdf(days.outcome).sum()
        elif family == "poisson":
            rate = np.exp(predictor + np.sqrt(variance) * point["signal_error"])
            expected += stats.poisson(rate).logpmf(days.outcome).sum()
            expected += (not centered) * stats.norm.logpdf(point["signal_error"]).sum()
        keys = {rv.name: graph.rvs_to_values[rv].name for rv in graph.free_RVs}
        found = log_density({k: point[n] if k == n else np.log(point[n]) for n, k in keys.items()})
        gaps.append(found - expected)
    assert np.ptp(gaps) < 1e-7
