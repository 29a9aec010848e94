from functools import cache

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymc.logprob.utils import ParameterValueError
from scipy import stats
from scipy.integrate import quad
from scipy.special import expit

import berkson as bk
from berkson.engine.kernels import outcome
from berkson.models.exposures.reconstructed.cohort import cohort_of, prior_arrays_of
from berkson.models.exposures.reconstructed.given_data import log_dose_given_reconstruction
from berkson.models.model import problem_of
from berkson.samplers.li import densities
from berkson.samplers.li import dose_steps as paper_doses
from berkson.samplers.li import parameter_steps as paper_parameters
from berkson.samplers.tuned.chain import TunedChain
from berkson.samplers.tuned.layout import build_layout
from tests.cohorts import SCENARIOS
from tests.monte_carlo import FALSE_ALARM_RATE
from tests.samplers.geweke import (
    THETA_PRIORS,
    Worlds,
    jeffreys_density,
    small_model,
    theta_distribution,
)

seeds = st.integers(0, 2**32)


def dense_covariance(sd, rho, group):
    correlation = np.where(group[:, None] == group, rho[group], 0.0)
    np.fill_diagonal(correlation, 1)
    return correlation * np.outer(sd, sd)


@cache
def compound_symmetry_logp():
    inputs = [*pt.dvectors("value", "mu", "sigma", "rho"), pt.lvector("group")]
    return pytensor.function(
        inputs, pm.logp(bk.CompoundSymmetryNormal.dist(*inputs[1:]), inputs[0])
    )


@given(seeds, st.integers(1, 30), st.lists(st.floats(0, 0.999), min_size=1, max_size=6))
def test_compound_symmetry_density_matches_scipy(seed, size, rho):
    rng, rho = np.random.default_rng(seed), np.array(rho)
    value, mu = rng.normal(0, 2, (2, size))
    sigma, group = rng.lognormal(size=size), rng.integers(0, rho.size, size)
    dense = stats.multivariate_normal(mu, dense_covariance(sigma, rho, group)).logpdf(value)
    assert compound_symmetry_logp()(value, mu, sigma, rho, group) == pytest.approx(dense, rel=1e-8)


def test_compound_symmetry_draws_and_batches():
    mu, sigma = np.arange(5.0), np.array([1, 2, 0.5, 1, 3])
    rho, group, size = np.array([0.8, 0.3]), np.array([0, 1, 1, 0, 1]), 40_000
    distribution = bk.CompoundSymmetryNormal.dist(mu, sigma, rho, group, size=size)
    draws, covariance = pm.draw(distribution, random_seed=1), dense_covariance(sigma, rho, group)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws - mu).T)
    limit = stats.norm.isf(FALSE_ALARM_RATE / 40) / np.sqrt(size)
    assert np.abs(white.mean(axis=1)).max() < limit
    assert np.abs(np.cov(white) - np.eye(5)).max() < limit * np.sqrt(2)
    dense = stats.multivariate_normal(mu, covariance).logpdf(draws)
    np.testing.assert_allclose(pm.logp(distribution, draws).eval(), dense)


def test_compound_symmetry_defaults_and_limits():
    value = np.array([0.1, -1.0, 2.0])
    dense = stats.multivariate_normal(np.zeros(3), 4 * (0.4 + 0.6 * np.eye(3))).logpdf(value)
    logp = pm.logp(bk.CompoundSymmetryNormal.dist(np.zeros(3), 2, 0.4), value)
    assert logp.eval() == pytest.approx(dense)
    with pytest.raises(ParameterValueError):
        pm.logp(bk.CompoundSymmetryNormal.dist(np.zeros(3), 2, 1.0), value).eval()


def dense_joint(model, v, centered):
    """Equation (4), or the same with L integrated out, from dense matrices."""
    cohort, priors = cohort_of(problem_of(model)), model.priors
    doses, k = cohort.doses, cohort.doses.n_uncertain
    s, t, w, share = doses.stratum, doses.log_gsd, doses.log_dose, v["classical_share"]
    if isinstance(priors["theta"], bk.priors.Jeffreys):
        constant = quad(jeffreys_density, 0, priors["theta"].upper, (w, t), epsrel=1e-11)[0]
        total = np.log(jeffreys_density(v["theta"], w, t) / constant)
    else:
        total = theta_distribution(model).logpdf(v["theta"])
    total += stats.norm([-1.5, 0.3], [0.5, 0.7]).logpdf(v["beta"]).sum()
    widths = np.append(doses.rho_high - doses.rho_low, doses.share_high - doses.share_low)
    total -= np.log(widths[widths > 0]).sum()
    latent = np.append(v["latent_log_dose"], w[k:])
    if doses.mixed:
        total += stats.norm(-1, 0.6).logpdf(v["mu"]).sum()
        total += stats.invgamma(4, scale=2).logpdf(v["sigma2"]).sum()
        if centered:
            total += stats.norm(v["mu"][s], np.sqrt(v["sigma2"][s])).logpdf(latent).sum()
            total += stats.norm(latent[:k], t[:k] * np.sqrt(share)).logpdf(w[:k]).sum()
        else:
            total += stats.norm(v["mu"][s], np.sqrt(v["sigma2"][s] + share * t**2)).logpdf(w).sum()
    if centered:
        covariance = dense_covariance(t[:k] * np.sqrt(1 - share), v["rho"], s[:k])
        total += stats.multivariate_normal(latent[:k], covariance).logpdf(v["true_log_dose"])
    else:
        total += stats.norm.logpdf(v["own_error"]).sum()
        total += doses.shared * stats.norm.logpdf(v["shared_error"]).sum()
    return total


@cache
def compiled_graph(scenario, theta, centered):
    model = small_model(scenario, theta)
    graph = pm.model.transform.conditioning.remove_value_transforms(
        model.to_pymc(centered=centered)
    )
    return model, [rv.name for rv in graph.free_RVs], graph.compile_logp(mode="FAST_COMPILE")


def one_world(model, seed, centered):
    """Return unknowns drawn from the prior, and the log likelihood of the model's own outcomes."""
    worlds = Worlds(model, 1, np.random.default_rng(seed), centered)
    worlds.log_dose = cohort_of(problem_of(model)).doses.log_dose[None]
    log_likelihood = (
        worlds.outcome_distribution().logpmf(cohort_of(problem_of(model)).outcome)[0].sum()
    )
    return {name: value[0] for name, value in worlds.values.items()}, log_likelihood


@pytest.mark.parametrize("centered", [True, False])
@pytest.mark.parametrize(
    ("scenario", "theta"), [*zip(SCENARIOS, [*THETA_PRIORS, "jeffreys"], strict=True)]
)
@settings(max_examples=15)
@given(seeds)
def test_graphs_match_dense_algebra(scenario, theta, centered, seed):
    model, names, logp = compiled_graph(scenario, theta, centered)
    v, log_likelihood = one_world(model, seed, centered)
    point = {**v, "rho": v["rho"][cohort_of(problem_of(model)).doses.rho_varies]}
    expected = dense_joint(model, v, centered) + log_likelihood
    assert logp({name: point[name] for name in names}) == pytest.approx(expected, abs=1e-6)


@given(seeds)
def test_integrating_out_the_latent_dose_matches_dense_conditioning(seed):
    rng, n = np.random.default_rng(seed), 6
    t, w = rng.uniform(0.1, 2, n), rng.normal(size=n)
    share, rho, mu, sigma2 = *rng.random(2), rng.normal(), rng.lognormal()
    berkson = dense_covariance(t * np.sqrt(1 - share), np.array([rho]), np.zeros(n, int))
    gain = sigma2 * np.linalg.inv(np.diag(sigma2 + share * t**2))
    mean, loading, sd = log_dose_given_reconstruction(w, t, share, rho, mu, sigma2)
    np.testing.assert_allclose(mean, mu + gain @ (w - mu))
    expected = sigma2 * (np.eye(n) - gain) + berkson
    np.testing.assert_allclose(np.outer(loading, loading) + np.diag(sd**2), expected)


@given(seeds)
@settings(max_examples=25)
def test_paper_kernel_densities_match_dense_algebra(seed):
    model = small_model()
    cohort, doses = cohort_of(problem_of(model)), cohort_of(problem_of(model)).doses
    v, log_likelihood = one_world(model, seed, centered=True)
    true, latent, share = v["true_log_dose"], v["latent_log_dose"], v["classical_share"]
    baseline, dose = (
        outcome.baseline_odds(cohort.covariates, v["beta"]),
        outcome.true_doses(cohort, true),
    )
    found = outcome.outcome_log_likelihood(cohort.outcome, baseline, v["theta"], dose)
    assert found == pytest.approx(log_likelihood)

    t, s = doses.log_gsd[: true.size], doses.stratum[: true.size]
    dense = stats.multivariate_normal(latent, dense_covariance(t * np.sqrt(1 - share), v["rho"], s))
    sums = paper_doses.berkson_sums(true, latent, doses)
    found = sum(map(paper_parameters._berkson_log_density, sums, [share] * 4, v["rho"]))
    assert found - np.log(t * np.sqrt(2 * np.pi)).sum() == pytest.approx(dense.logpdf(true))


@given(seeds)
@settings(max_examples=25)
def test_tuned_kernel_densities_match_dense_algebra(seed):
    model = small_model(people=45)
    v, log_likelihood = one_world(model, seed, centered=False)
    doses, grid = cohort_of(problem_of(model)).doses, build_layout(cohort_of(problem_of(model)))
    chain = TunedChain(
        cohort_of(problem_of(model)),
        prior_arrays_of(problem_of(model)),
        np.random.default_rng(1),
        grid,
    )
    for name in chain.parameters._fields[1:]:
        getattr(chain.parameters, name)[:] = v[name]
    chain.now.own_error.flat[grid.uncertain_slots] = v["own_error"]
    chain.refresh()
    assert chain.now.log_likelihood.sum() == pytest.approx(log_likelihood)
    variance = v["sigma2"][doses.stratum] + v["classical_share"] * doses.log_gsd**2
    terms = [np.log(variance), *(doses.log_dose**power / variance for power in range(3))]
    expected = [np.bincount(doses.stratum, term) for term in terms]
    np.testing.assert_allclose(chain.now.dose_sums[:, :-1], expected)


def test_likelihood_survives_enormous_doses():
    dose, cases = np.full(5000, 1e25), np.arange(5000) % 2.0
    expected = np.log(expit(np.where(cases, 1, -1) * np.log(0.01 * (1 + 10 * dose)))).sum()
    found = outcome.outcome_log_likelihood(cases, np.full(5000, 0.01), 10.0, dose)
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("spread", [0.2, 1.5, 4.0])
def test_jeffreys_quadrature_error_is_negligible(spread):
    cohort = bk.synthetic_cohort(300, seed=1)
    cohort["dose_gy"] = np.random.default_rng(1).lognormal(-3, spread, 300)
    model = bk.Model("thyroiditis ~ 1", cohort, bk.ReconstructedDose("dose_gy", gsd=1.2))
    prior, w = prior_arrays_of(problem_of(model)).theta, np.log(cohort.dose_gy)
    sd = np.sqrt(w.var(ddof=0) + np.log(1.2) ** 2)

    def exact(theta):
        def integrand(z):
            dose = np.exp(w.mean() + sd * z)
            return stats.norm.pdf(z) * dose**2 / (1 + theta * dose)

        return 0.5 * np.log(quad(integrand, -12, 12 + 2 * sd, epsabs=0, epsrel=1e-12, limit=200)[0])

    gaps = [
        densities.theta_log_prior(prior, x) - exact(x)
        for x in prior.upper * np.logspace(-9, -0.01, 8)
    ]
    assert np.ptp(gaps) < 1e-9
    assert densities.theta_log_prior(prior, prior.upper * 1.01) == -np.inf
