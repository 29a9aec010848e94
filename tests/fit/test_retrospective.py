"""The reweighted posterior against the retrospective one, computed from its definition."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, stats
from scipy.special import expit, softmax

import berkson as bk
from berkson.fit.derived.true_exposures import draw_true_exposures
from berkson.fit.mcmc.diagnostics import summarise
from berkson.fit.result import finish
from berkson.models.model import problem_of
from tests.designs import family_model, study
from tests.doubts import expects
from tests.monte_carlo import FALSE_ALARM_RATE, assert_same_posterior

ERROR_SD = 0.6
# The intercept's prior shifts the prospective posterior, and has no part in the retrospective one.
PRIORS = {
    "Intercept": bk.priors.Normal(-1.3, 0.5),
    "slope": bk.priors.Normal(0, 1),
    "z": bk.priors.Normal(0, 1),
}
NORMAL_PRIORS = {"alpha": bk.priors.Normal(0, 1), "exposure_sd": bk.priors.InverseGamma(4, 3)}


def case_control():
    rng, y = np.random.default_rng(5), np.repeat([0, 1], [14, 10])
    z = (rng.random(y.size) < 0.25 + 0.5 * y) * 1.0
    return pd.DataFrame({"y": y, "z": z, "w": rng.normal(0.8 * y + 0.3 * z, 1.1)})


TABLE = case_control()
Y, Z = TABLE["y"].to_numpy(), TABLE["z"].to_numpy().astype(int)
CASE_SHARE = Y.mean()


class Problem:
    """A point is (first, slope, z, the exposure model's three parameters).

    `first` is the intercept in the prospective model, and the log odds of z = 1 in the other.
    Arrays have the axes (point, z, x).
    """

    def __init__(self, on_grid, nodes=57):
        self.on_grid = on_grid
        grid = bk.GridDistribution(points=4, concentration=2) if on_grid else None
        priors = PRIORS if on_grid else PRIORS | NORMAL_PRIORS
        error = bk.ClassicalError("w", sd=ERROR_SD * (1 + on_grid), exposure=grid)
        self.model = bk.Model("y ~ z", TABLE, error, priors=priors)
        self.x = problem_of(self.model).measured.points if on_grid else np.linspace(-7, 7, nodes)
        self.measurement = stats.norm.pdf(TABLE[["w"]], self.x, error.sd)

    def parts(self, p):
        """Return the log prior, the exposure model, and the log odds ratios."""
        prior = -(p[:, 1] ** 2 + p[:, 2] ** 2) / 2
        effect = p[:, 1, None, None] * self.x + p[:, 2, None, None] * [[0], [1]]
        if self.on_grid:
            weights = softmax(np.insert(p[:, 3:], 0, 0, axis=1), axis=1)
            return prior + 2 * np.log(weights).sum(axis=1), weights[:, None, :], effect
        prior += -(p[:, 3] ** 2 + p[:, 4] ** 2) / 2 - 8 * p[:, 5] - 3 * np.exp(-2 * p[:, 5])
        mean = p[:, 3, None, None] + p[:, 4, None, None] * [[0], [1]]
        return prior, softmax(-((self.x - mean) ** 2) / np.exp(2 * p[:, 5:, None]) / 2, 2), effect

    def log_likelihood(self, controls, cases):
        each = np.einsum("pix,ix->pi", np.stack([controls, cases], 1)[:, Y, Z], self.measurement)
        return np.log(each).sum(axis=1)

    def prospective(self, p):
        prior, exposure, effect = self.parts(p)
        risk = expit(p[:, :1, None] + effect)
        likelihood = self.log_likelihood(exposure * (1 - risk), exposure * risk)
        return prior - ((p[:, 0] + 1.3) / 0.5) ** 2 / 2 + likelihood

    def groups(self, p):
        """Return the densities of (z, x) in controls and cases, and the log of their ratio at 0."""
        _, exposure, effect = self.parts(p)
        mixed, tilt = exposure * expit(p[:, :1, None] * [[-1], [1]]), np.exp(effect)
        scale = np.ones((len(p), 1, 1))
        for _ in range(40):  # until both densities sum to 1
            controls = mixed / (1 - CASE_SHARE + CASE_SHARE * scale * tilt)
            cases = controls * scale * tilt
            scale *= controls.sum((1, 2), keepdims=True) / cases.sum((1, 2), keepdims=True)
        return controls, cases, np.log(scale.ravel())

    def retrospective(self, p):
        return self.parts(p)[0] + self.log_likelihood(*self.groups(p)[:2])

    def trace(self, p):
        p = p.reshape(4, -1, 6)
        dims, coords = ("chain", "draw"), {"chain": range(4), "draw": range(p.shape[1])}
        groups = {"posterior": {"slope": (dims, p[..., 1])}}
        groups["posterior"]["beta"] = ((*dims, "coefficient"), p[..., [0, 2]])
        if self.on_grid:
            weights = softmax(np.insert(p[..., 3:], 0, 0, axis=2), axis=2)
            groups["exposure_grid"] = {"grid_weight": ((*dims, "grid_point"), weights)}
        else:
            groups["posterior"]["alpha"] = ((*dims, "exposure_term"), p[..., 3:5])
            groups["posterior"]["exposure_sd"] = (dims, np.exp(p[..., 5]))
        names = ["Intercept", "z"]
        labels = {"coefficient": names, "exposure_term": names, "grid_point": self.x}
        tree = {name: xr.Dataset(group, coords) for name, group in groups.items()}
        return xr.DataTree.from_dict(
            {
                name: group.assign_coords({k: v for k, v in labels.items() if k in group.dims})
                for name, group in tree.items()
            }
        )

    def fit(self, p):
        trace = self.trace(p)
        summary = summarise(trace["posterior"].to_dataset())
        return finish(
            problem_of(self.model),
            method="sample",
            title="",
            summary=summary,
            trace=trace,
            settings={"seed": 1},
        )


def independence_chain(log_density, size, seed):
    rng = np.random.default_rng(seed)
    mode = optimize.minimize(lambda p: -log_density(p[None])[0], np.zeros(6))
    proposal = stats.multivariate_t(mode.x, 1.2 * mode.hess_inv, df=7, seed=rng)
    points = proposal.rvs(size)
    with np.errstate(all="ignore"):
        ratios = np.nan_to_num(log_density(points) - proposal.logpdf(points), nan=-np.inf)
    path = [int(ratios[:20].argmax())]
    for j, threshold in enumerate(np.log(rng.random(size - 1)), 1):
        path.append(j if ratios[j] - ratios[path[-1]] > threshold else path[-1])
    return points[path]


@pytest.fixture(scope="module")
def prospective():
    problem = Problem(on_grid=False)
    return problem, independence_chain(problem.prospective, 400, 1)


@pytest.mark.parametrize("on_grid", [False, pytest.param(True, marks=pytest.mark.slow)])
@expects("short chains")
def test_reweighting_gives_the_retrospective_posterior(on_grid):
    problem = Problem(on_grid)
    before = problem.fit(independence_chain(problem.prospective, 12_000, 1)[::3])
    after = bk.retrospective(before, progressbar=False)
    direct = independence_chain(problem.retrospective, 12_000, 2)[::3]
    direct[:, 0] = problem.groups(direct)[2] + np.log(CASE_SHARE / (1 - CASE_SHARE))
    direct = problem.trace(direct)

    assert after.settings["pareto_k"] < 0.7
    assert_same_posterior(after.trace, direct, list(direct["posterior"].data_vars))
    # The comparison can fail: without the weights, more than the intercept is wrong.
    group, name = ("exposure_grid", "grid_weight") if on_grid else ("posterior", "slope")
    right, wrong, exact = ({"posterior": t[group]} for t in (after.trace, before.trace, direct))
    assert_same_posterior(right, exact, [name])
    with pytest.raises(AssertionError, match="differs"):
        assert_same_posterior(wrong, exact, [name])


@pytest.mark.parametrize("on_grid", [False, True])
def test_true_exposures_are_drawn_given_the_outcome(on_grid):
    problem, p = Problem(on_grid, 701), np.tile([-0.5, 1.5, 0.4, 0.2, 0.3, 0.1], (1000, 1))
    draws = xr.merge([group.to_dataset() for group in problem.trace(p).children.values()])
    drawn = draw_true_exposures(problem_of(problem.model), draws, np.random.default_rng(0))[
        "true_exposure"
    ]
    _, exposure, effect = problem.parts(p[:1])
    outcome = stats.bernoulli.pmf(Y[:, None], expit(p[0, 0] + effect[0, Z]))
    chances = np.broadcast_to(exposure, effect.shape)[0, Z] * outcome * problem.measurement
    chances /= chances.sum(axis=1, keepdims=True)
    for cut in (-1.01, 0.01, 1.01):
        below, chance = (drawn < cut).sum(("chain", "draw")), chances @ (problem.x < cut)
        tails = stats.binom.cdf(below, 1000, chance), stats.binom.sf(below - 1, 1000, chance)
        assert np.min(tails) > FALSE_ALARM_RATE / (2 * 3 * len(TABLE))


@expects("short chains")
def test_the_result_is_a_usual_fit_and_the_original_is_untouched(prospective, tmp_path):
    problem, points = prospective
    before = problem.fit(points)
    after = bk.retrospective(before)
    assert before.trace.identical(problem.trace(points))
    assert list(after.summary().index) == list(before.summary().index)
    assert "Pareto k" in repr(after)
    naive = bk.naive(problem.model).trace["test_of_no_effect"]["p_value"]
    assert after.trace["test_of_no_effect"]["p_value"].item() == pytest.approx(naive.item(), 1e-4)
    assert not any("unreliable" in text for text in after.warnings)
    assert after.trace["true_exposure"].sizes["person"] == len(TABLE)

    after.save(tmp_path / "after.nc")
    assert bk.load(tmp_path / "after.nc").settings == after.settings
    before.save(tmp_path / "before.nc", person_level=True)
    assert bk.retrospective(bk.load(tmp_path / "before.nc")).summary().equals(after.summary())
    with pytest.raises(bk.ModelError, match="already"):
        bk.retrospective(after)
    before.save(tmp_path / "before.nc")
    with pytest.raises(bk.ModelError, match="person_level=True"):
        bk.retrospective(bk.load(tmp_path / "before.nc"))


@expects("short chains")
def test_a_binomial_of_one_trial_is_reweighted_alike(prospective):
    problem, points = prospective
    fit, twin = problem.fit(points), problem.fit(points)
    stated = {"priors": problem.model.priors, "family": "binomial", "trials": "n"}
    twin._problem = problem_of(
        bk.Model("y ~ z", TABLE.assign(n=1), problem.model.exposure, **stated)
    )
    pd.testing.assert_frame_equal(bk.retrospective(twin).summary(), bk.retrospective(fit).summary())


def test_weights_that_a_few_draws_carry_are_doubted(prospective):
    problem, points = prospective
    # Draws whose intercept is far from any that the design allows.
    with pytest.warns(bk.FitWarning) as caught:
        fit = bk.retrospective(problem.fit(points + np.array([-6, 0, 0, 0, 0, 0])))
    assert fit.settings["pareto_k"] > 0.7
    assert "reweighting is unreliable" in str(caught[0].message)


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        ("gaussian", {}, "family='bernoulli'"),
        ("binomial", {}, "Give each person a row"),
        ("matched", {}, "allows for its design already"),
        ("bernoulli", {"formula": "ill ~ 0 + z"}, "needs an intercept"),
        ("bernoulli", {"exposure": bk.BerksonError("dose", sd=1)}, "single bk.ClassicalError"),
        ("bernoulli", {"exposure": bk.ExactExposure("dose")}, "single bk.ClassicalError"),
        (
            "bernoulli",
            {
                "exposure": bk.ClassicalError(
                    "dose", sd=1, exposure=bk.GridDistribution(reverse="z")
                )
            },
            "reverse=",
        ),
    ],
)
def test_other_designs_are_refused(prospective, family, options, message):
    problem, points = prospective
    fit = problem.fit(points)
    fit._problem = problem_of(
        family_model(
            family, study(80), **{"exposure": bk.ClassicalError("dose", sd=0.3), **options}
        )
    )
    with pytest.raises(bk.ModelError, match=message):
        bk.retrospective(fit)


def test_only_enough_posterior_draws_can_be_reweighted(prospective):
    problem, points = prospective
    for fit, message in [
        (problem.fit(points[:40]), "at least 100 draws"),
        (bk.naive(problem.model), "posterior draws"),
        (problem.model, "not a Model"),
    ]:
        with pytest.raises(bk.ModelError, match=message):
            bk.retrospective(fit)
