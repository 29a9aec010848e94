"""The joint-distribution test of Geweke (2004, JASA 99:799), as many short independent chains.

Each chain starts from an exact draw of parameters and data, then alternates a sampler's step with
redrawing the data. If the step is right, every function of parameters and data keeps its
distribution. Chains are independent, so the standard errors need no allowance for autocorrelation.
The model is written out here afresh, with none of the package's formulas.
"""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.integrate import cumulative_trapezoid
from scipy.special import expit

import berkson as bk
from berkson.custom_steps.points import CohortCodec
from berkson.models.exposures.reconstructed.cohort import cohort_of
from berkson.models.model import problem_of
from tests.monte_carlo import FALSE_ALARM_RATE

HERMITE_RULE = np.polynomial.hermite.hermgauss(150)
THETA_PRIORS = {
    "normal": bk.priors.TruncatedNormal(1.0, 3.0),
    "log-normal": bk.priors.LogNormal(3.0, 3.0),
    "jeffreys": bk.priors.Jeffreys(12.0),
}


def small_model(scenario="shared-mixed", theta="normal", people=24):
    """A synthetic design with one of everything, and priors under which disease is common."""
    rng = np.random.default_rng(0)
    stratum = rng.permutation(np.r_[0, np.arange(people - 1) % 3 + 1])
    table = pd.DataFrame(
        {
            "y": np.arange(people) % 2,
            "z": rng.uniform(-1, 1, people),
            "dose": rng.lognormal(-1, 1, people),
            "gsd": rng.uniform(1.8, 4.5, people),
            "s": stratum,
            "low": np.array([0.2, 0.05, 0.6, 0.0])[stratum],
            "high": np.array([0.6, 0.95, 0.6, 0.5])[stratum],
        }
    )
    table.loc[np.flatnonzero(stratum == 1)[:2], "gsd"] = 1.0
    table.loc[np.flatnonzero(stratum == 2)[0], "dose"] = 0.0
    dose = bk.ReconstructedDose(
        "dose", gsd="gsd", stratum="s", correlation=("low", "high"), classical_share=(0.1, 0.8)
    )
    priors = {
        "theta": THETA_PRIORS[theta],
        "Intercept": bk.priors.Normal(-1.5, 0.5),
        "z": bk.priors.Normal(0.3, 0.7),
        "mu": bk.priors.Normal(-1.0, 0.6),
        "sigma2": bk.priors.InverseGamma(4.0, 2.0),
    }
    return bk.Model("y ~ z", table, dose, priors=priors).scenario(scenario)


def jeffreys_density(theta, log_dose, log_gsd):
    """Section 3.3 as printed, up to a constant."""
    x, weights = HERMITE_RULE
    dose = np.exp(log_dose.mean() + np.sqrt(2 * (log_dose.var() + np.mean(log_gsd**2))) * x)
    return np.sqrt((weights * dose**2 / (1 + np.multiply.outer(theta, dose))).sum(axis=-1))


def theta_distribution(model):
    prior, doses = model.priors["theta"], cohort_of(problem_of(model)).doses
    if isinstance(prior, bk.priors.TruncatedNormal):
        return stats.truncnorm(-prior.mu / prior.sd, np.inf, prior.mu, prior.sd)
    if isinstance(prior, bk.priors.LogNormal):
        ratio = 1 + (prior.sd / prior.mean) ** 2
        return stats.lognorm(np.sqrt(np.log(ratio)), scale=prior.mean / np.sqrt(ratio))
    grid = prior.upper * np.linspace(0, 1, 20001) ** 4
    mass = cumulative_trapezoid(jeffreys_density(grid, doses.log_dose, doses.log_gsd), grid)
    return stats.rv_histogram((np.diff(mass, prepend=0), grid), density=False)


class Worlds:
    """Independent draws of every unknown and all data of a model, one row each."""

    def __init__(self, model, size, rng, centered=True):
        self.cohort, self.rng, self.centered = cohort_of(problem_of(model)), rng, centered
        doses, priors = cohort_of(problem_of(model)).doses, model.priors
        self.doses, self.uncertain = doses, slice(doses.n_uncertain)
        self.s, self.t = doses.stratum[self.uncertain], doses.log_gsd[self.uncertain]
        strata = (size, doses.rho_low.size)
        beta = [priors[name] for name in problem_of(model).design.coefficients]
        v = self.values = {
            "theta": theta_distribution(model).rvs(size=size, random_state=rng),
            "beta": rng.normal([b.mu for b in beta], [b.sd for b in beta], (size, len(beta))),
            "classical_share": rng.uniform(doses.share_low, doses.share_high, size),
            "rho": rng.uniform(doses.rho_low, doses.rho_high, strata),
            "shared_error": rng.standard_normal(strata),
            "own_error": rng.standard_normal((size, self.s.size)),
        }
        self.log_dose = np.tile(doses.log_dose, (size, 1))
        latent = self.log_dose[:, self.uncertain]
        if doses.mixed:
            v["mu"] = rng.normal(priors["mu"].mu, priors["mu"].sd, strata)
            v["sigma2"] = priors["sigma2"].scale / rng.gamma(priors["sigma2"].shape, size=strata)
            latent = rng.normal(v["mu"][:, self.s], np.sqrt(v["sigma2"][:, self.s]))
        rho = v["rho"][:, self.s]
        error = np.sqrt(rho) * v["shared_error"][:, self.s] + np.sqrt(1 - rho) * v["own_error"]
        v["latent_log_dose"] = latent.copy()
        v["true_log_dose"] = latent + np.sqrt(1 - self.share) * self.t * error
        self.redraw_data()

    @property
    def share(self):
        return self.values["classical_share"][:, None]

    def true_log_dose(self):
        v = self.values
        if self.centered:
            return v["true_log_dose"]
        mean, variance = self.log_dose[:, self.uncertain], 0.0
        if self.doses.mixed:
            prior, classical = 1 / v["sigma2"][:, self.s], 1 / (self.share * self.t**2)
            variance = 1 / (prior + classical)
            mean = variance * (prior * v["mu"][:, self.s] + classical * mean)
        berkson, rho = (1 - self.share) * self.t**2, v["rho"][:, self.s]
        shared = np.sqrt(berkson * rho) * v["shared_error"][:, self.s]
        return mean + shared + np.sqrt(variance + berkson * (1 - rho)) * v["own_error"]

    def log_odds(self):
        dose = np.zeros((len(self.log_dose), self.cohort.outcome.size))
        dose[:, self.doses.rows] = np.exp(self.log_dose)
        dose[:, self.doses.rows[self.uncertain]] = np.exp(self.true_log_dose())
        baseline = self.values["beta"] @ self.cohort.covariates.T
        return baseline + np.log1p(self.values["theta"][:, None] * dose)

    def outcome_distribution(self):
        return stats.bernoulli(expit(self.log_odds()))

    def redraw_data(self):
        v, doses = self.values, self.doses
        if doses.mixed:
            variance = v["sigma2"][:, doses.stratum] + self.share * doses.log_gsd**2
            self.log_dose = self.rng.normal(v["mu"][:, doses.stratum], np.sqrt(variance))
            if self.centered:
                sd = np.sqrt(self.share) * self.t
                self.log_dose[:, self.uncertain] = self.rng.normal(v["latent_log_dose"], sd)
        self.outcome = self.outcome_distribution().rvs(random_state=self.rng).astype(float)

    def test_functions(self, names):
        """Moments of the unknowns, their products with theta, and how well they fit the data."""
        v, outcomes = self.values, self.outcome_distribution()
        risk = outcomes.mean()
        log_theta = np.log(v["theta"])[:, None]
        found = {"outcome fit": outcomes.logpmf(self.outcome).sum(axis=1)}
        found["outcome residual"] = (self.outcome - risk).sum(axis=1) ** 2 / outcomes.var().sum(1)
        for name in names:
            x = v[name].reshape(len(risk), -1)
            x = np.log(x) if name in ("theta", "sigma2") else x
            found |= {name: x, f"{name}²": x**2, f"{name} * theta": x * log_theta}
            found[f"mean {name}²"] = (x**2).mean(axis=1)
        residuals = {"X - W": self.true_log_dose() - self.log_dose[:, self.uncertain]}
        if self.doses.mixed:
            mu, sd = v["mu"][:, self.s], np.sqrt(v["sigma2"][:, self.s])
            residuals["W - mu"] = (self.log_dose[:, self.uncertain] - mu) / sd
            if self.centered:
                residuals["L - mu"] = (v["latent_log_dose"] - mu) / sd
                residuals["W - L"] = self.log_dose[:, self.uncertain] - v["latent_log_dose"]
        if self.centered:
            residuals["X - L"] = v["true_log_dose"] - v["latent_log_dose"]
        for name, residual in residuals.items():
            member = (self.s[:, None] == np.unique(self.s)) / self.t[:, None]
            sums, squares = (residual @ member) ** 2, residual**2 @ member**2
            found[f"({name}) sum"], found[f"({name})²"] = np.log(sums), np.log(squares)
            found[f"({name})² * share"] = np.log(squares) * (self.share - 0.45)
            found[f"({name}) alike * rho"] = sums / squares * (v["rho"][:, np.unique(self.s)] - 0.4)
        return {
            f"{name}[{j}]": column.copy()
            for name, x in found.items()
            for j, column in enumerate(x.reshape(len(risk), -1).T)
        }


class CountWorlds(Worlds):
    """The same with Poisson outcomes."""

    @staticmethod
    def person_time(rows):
        return np.geomspace(0.2, 20, rows)

    def outcome_distribution(self):
        return stats.poisson(np.exp(self.log_odds()) * self.person_time(self.cohort.outcome.size))


class ProductWorlds(Worlds):
    """The same with theta standing for its product with a common factor."""

    LOG_SD = 0.6

    def __init__(self, model, size, rng, centered=True):
        super().__init__(model, size, rng, centered)
        self.values["theta"] *= rng.lognormal(0, self.LOG_SD, size)
        self.redraw_data()


def assert_preserves_joint(model, graph, step, *, chains, rounds=3, on_new_data=None, kind=Worlds):
    """Raise an AssertionError unless `step`, built on `graph`, is right and moves its variables."""
    codec = CohortCodec(graph)
    worlds = kind(model, chains, np.random.default_rng(1), "true_log_dose" in codec.names)
    cohort, values = cohort_of(problem_of(model)), worlds.values
    place = {name: cohort.doses.rho_varies if name == "rho" else ... for name in codec.names}
    start = {name: values[name].copy() for name in codec.names}
    for round_ in range(rounds):
        if round_:
            worlds.redraw_data()
        else:
            before = worlds.test_functions(codec.names)
        for i in range(chains):
            cohort.outcome[:], cohort.doses.log_dose[:] = worlds.outcome[i], worlds.log_dose[i]
            if on_new_data:
                on_new_data()
            point = codec.write({}, {name: values[name][i, at] for name, at in place.items()})
            point, _ = step.step(point)
            for name, at in place.items():
                values[name][i, at] = codec.read(point, name)

    moved = max(np.mean(~np.isclose(values[name], start[name])) for name in codec.names)
    assert moved > 0.2, "the step hardly moves, so it would pass whatever it did"
    assert_no_drift(before, worlds.test_functions(codec.names))


def assert_no_drift(before, after):
    """Compare test functions, each with one value a chain, at the chains' two ends."""
    scores = {}
    for name, values in after.items():
        change = values - before[name]
        if np.abs(change).max() > 1e-7:  # more than the rounding of a variable left alone
            scores[name] = abs(change.mean()) / stats.sem(change)
    worst, limit = max(scores, key=scores.get), stats.norm.isf(FALSE_ALARM_RATE / 2 / len(scores))
    assert scores[worst] < limit, f"{worst} drifts: z = {scores[worst]:.1f}, limit {limit:.1f}"
