"""Synthetic analyses through the public interface alone, so that any release can run them."""

from functools import partial
from itertools import product

import numpy as np
import pytensor

import berkson as bk
from tests.cohorts import SCENARIOS, synthetic_model, untidy_cohort
from tests.designs import DESIGNS, family_model, outcomes

RESPONSES = ("err", "linear-quadratic", "linear-exponential", "linear")
EXPOSURES = {
    "exact": bk.ExactExposure("dose"),
    "reconstructed": bk.ReconstructedDose(
        "assigned", gsd=1.3, stratum="centre", correlation=(0.2, 0.6), classical_share=(0.3, 0.5)
    ),
    "realizations": bk.DoseRealizations(["V1", "V2", "V3", "V4"], pool=False),  # matched sets too
    "replicates": bk.ClassicalError(["w1", "w2"]),
    "multiplicative": bk.ClassicalError("assigned", sd=0.2, multiplicative=True),
    "berkson": bk.BerksonError("dose", sd=0.3, group="town", correlation=0.5),
}
SAMPLED_ONLY = {
    "grid": bk.ClassicalError("w1", sd=0.3, exposure=bk.GridDistribution(points=12)),
    "several": [bk.ClassicalError("w1", sd=0.3), bk.BerksonError("other", sd=0.2)],
}
ESTIMATORS = {
    "naive": bk.naive,
    "naive-wald": partial(bk.naive, interval="wald"),
    "likelihood": bk.maximum_likelihood,
    "calibration": partial(bk.regression_calibration, bootstrap=0),
    "second-order": partial(bk.regression_calibration, order=2),
    "simex": partial(bk.simex, simulations=8, bootstrap=0, seed=1),
    "average": bk.model_average,
}
SEEDED_FOR_LI = {
    "likelihood-wald": partial(bk.maximum_likelihood, interval="wald"),
    "calibration-bootstrap": partial(bk.regression_calibration, bootstrap=200, seed=1),
    "simex-bootstrap": partial(bk.simex, simulations=8, bootstrap=40, seed=1),
    "mcem": partial(bk.mcem, draws=(200, 600), information_draws=1500, tolerance=0.02, seed=1),
}


def synthetic_table(people=480):
    rng = np.random.default_rng(13)
    dose = rng.lognormal(-0.3, 0.9, people).clip(max=5)
    table = outcomes(np.log1p(dose + 0.2 * dose**2), rng.normal(size=people), rng)
    table.attrs["synthetic"] = True
    return table.assign(
        dose=dose,
        female=rng.integers(2, size=people),
        town=rng.integers(12, size=people),
        other=rng.normal(size=people),
        assigned=dose * rng.lognormal(0, 0.17, people),
        **{f"w{k}": dose + rng.normal(0, 0.3, people) for k in (1, 2)},
        **{f"V{k}": dose * rng.lognormal(rng.normal(0, 0.1), 0.1, people) for k in range(1, 5)},
    )


def _sorted_by_measurement(table, kind):
    """Put the rows as SIMEX now does, so that a seed gives each the noise that it once had."""
    if kind == "replicates":
        return table.iloc[np.argsort(table["w1"] + table["w2"])]
    table = table.sort_values("assigned")
    first_in_stratum = table.groupby("centre")["assigned"].transform("min")
    return table.iloc[np.argsort(first_in_stratum, kind="stable")] if "recon" in kind else table


def _grid_of_models(exposures, order=lambda table, kind: table):
    tables, models = {kind: order(synthetic_table(), kind) for kind in exposures}, {}
    for family, response, kind in product(DESIGNS, RESPONSES, exposures):
        table = tables[kind]
        build = partial(family_model, family, table, exposures[kind], response=response)
        models[f"{family} {response} {kind}"] = build
        if response in ("err", "linear") and family in ("bernoulli", "poisson", "cox"):
            models[f"{family} {response}+modifier {kind}"] = partial(build, modifiers="female")
    return models


def _cohorts_of_li():
    cohort = bk.synthetic_cohort(600, strata=6, theta=20, seed=5)
    rank, exposed = cohort.dose_gy.rank(), 1 * (cohort.index % 3 > 0)
    spared = 1 * ((cohort.index % 7 == 0) & (cohort.thyroiditis == 0))
    cohorts = {
        "untidy": (untidy_cohort(),),
        "few cases": (bk.synthetic_cohort(600, strata=6, theta=20, seed=1),),
        "no effect": (cohort.assign(thyroiditis=(rank % 5 == 0) & (rank < 300)),),
        "no baseline": (cohort.assign(thyroiditis=rank > 585),),
        "separation": (cohort.assign(spared=spared), "thyroiditis ~ female + spared"),
        "no intercept": (cohort, "thyroiditis ~ 0 + I(female + 1)"),
        "indicator of exposure": (
            cohort.assign(dose_gy=cohort.dose_gy * exposed, exposed=exposed),
            "thyroiditis ~ exposed",
        ),
    }
    models = {f"li {name}": partial(synthetic_model, *each) for name, each in cohorts.items()}
    for name in SCENARIOS:
        models[f"li {name}"] = partial(synthetic_model(cohort).scenario, name)
    return models


def _summary(build, estimator):
    fit = estimator(build())
    summary = fit.summary()
    test = fit.trace.children.get("test_of_no_effect")
    return {
        "columns": list(summary.columns),
        "rows": dict(zip(summary.index, summary.to_numpy().tolist(), strict=True)),
        "p_value": None if test is None else test["p_value"].item(),
        "groups": sorted(fit.trace.children),
        "warnings": [text[:60] for text in fit.warnings],
    }


def of_mean_doses(name):
    """Return the result of a case with realizations, by taking their mean as an exact exposure."""
    (family, response, _), table = name.partition(":")[0].split(), synthetic_table()
    table["dose"] = table[["V1", "V2", "V3", "V4"]].mean(axis=1)
    estimator = ESTIMATORS["naive-wald" if name.endswith("wald") else "naive"]
    return _summary(partial(family_model, family, table, response=response), estimator)


def _density(build, centered):
    """Return the log density at a seeded point, and its slope along a seeded direction."""
    graph, rng = build().to_pymc(centered=centered), np.random.default_rng(1)
    variables = sorted(graph.value_vars, key=lambda variable: variable.name)
    mode, log_density = pytensor.compile.Mode("py", None), graph.logp()
    with pytensor.config.change_flags(mode=mode):
        start = graph.initial_point(random_seed=1)
    outputs = [log_density, *pytensor.grad(log_density, variables)]
    point = [rng.normal(start[variable.name], 0.05) for variable in variables]
    value, *slopes = pytensor.function(variables, outputs, mode=mode)(*point)
    return {
        "log_density": float(value),
        "slopes": {
            variable.name: float(np.sum(slope * rng.normal(size=slope.shape)))
            for variable, slope in zip(variables, slopes, strict=True)
        },
    }


def fits():
    """Return each analysis by name, as a function of no arguments."""
    general, li = _grid_of_models(EXPOSURES), _cohorts_of_li()
    chosen = [*product(general | li, ESTIMATORS), *product(li, SEEDED_FOR_LI)]
    models, estimators = general | li, ESTIMATORS | SEEDED_FOR_LI
    ordered = _grid_of_models(EXPOSURES, _sorted_by_measurement) | li
    return {
        f"{model}: {name}": partial(
            _summary, (ordered if name == "simex" else models)[model], estimators[name]
        )
        for model, name in chosen
    }


def posteriors():
    """Return a default fit by each sampler that does not use the graph."""
    models = _grid_of_models(EXPOSURES) | _cohorts_of_li()
    names = [
        *(f"li {name}" for name in (*SCENARIOS, "untidy")),
        *(f"{family} linear replicates" for family in ("bernoulli", "binomial", "gaussian")),
        *(f"{family} linear exact" for family in DESIGNS),
        *(f"{family} err realizations" for family in ("bernoulli", "poisson", "cox")),
        "poisson err reconstructed",
        "poisson linear-quadratic exact",
        "poisson err+modifier realizations",
    ]
    sample = partial(bk.sample, draws=2000, seed=1, cores=1)
    return {f"{name}: sample": partial(_summary, models[name], sample) for name in names}


def densities():
    """Return each graph by name, as a function of no arguments."""
    models = _grid_of_models(EXPOSURES | SAMPLED_ONLY) | _cohorts_of_li()
    centered = [*_cohorts_of_li(), "gaussian linear replicates"]
    return {
        **{f"{name}: graph": partial(_density, models[name], False) for name in models},
        **{f"{name}: centred graph": partial(_density, models[name], True) for name in centered},
    }


def result_or_refusal(analysis):
    try:
        return analysis()
    except (bk.ModelError, bk.DataError) as error:
        return {"refused": type(error).__name__}
