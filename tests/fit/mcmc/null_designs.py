"""Synthetic studies in which the exposure has no effect. Each is a function of a seed.

`python -m tests.fit.mcmc.null_designs` prints how often the test of no effect rejects in each.
"""

from contextlib import suppress
from functools import partial

import numpy as np

import berkson as bk
from berkson.fit.mcmc.no_effect import no_effect
from berkson.models.model import problem_of
from tests.designs import DESIGNS, family_model, outcomes, study_with_errors


def null_study(seed, people=400, **options):
    return study_with_errors(people, seed, lambda dose: 0 * dose, **options)


def shared_error(family, seed, people=400, **options):
    return family_model(family, *null_study(seed, people, unexposed=0.1), **options)


def few_cases(seed):
    table, dose = null_study(seed, 1000)
    table["ill"] = np.random.default_rng([seed, 1]).permutation(1000) < 8
    return family_model("bernoulli", table, dose)


def tiny_strata(seed):
    return family_model("poisson", *null_study(seed, 120, strata=60))


def confounded(family, seed, people=400, multiplicative=False, **options):
    """The true exposure follows the covariate, which has an effect."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=people)
    measured = 0.7 * z + rng.normal(0, 0.7, people) + rng.normal(0, 0.5, people)
    table = outcomes(0 * z, z, rng).assign(w=np.exp(measured) if multiplicative else measured)
    exposure = bk.ClassicalError("w", sd=0.5, multiplicative=multiplicative)
    return family_model(family, table, exposure, **options)


def realizations(seed, people=400):
    table, rng = null_study(seed, people)[0], np.random.default_rng([seed, 1])
    errors = 0.4 * rng.normal(size=(5, 1)) + 0.4 * rng.normal(size=(5, people))
    doses = {f"d{k}": table["dose"] * np.exp(error) for k, error in enumerate(errors)}
    return family_model("bernoulli", table.assign(**doses), bk.DoseRealizations(list(doses)))


NULL_DESIGNS = {
    **{
        family: partial(shared_error, family, response="err")
        for family in DESIGNS
        if family != "gaussian"
    },
    "gaussian": partial(shared_error, "gaussian"),
    "a curve and a modifier": partial(
        shared_error, "bernoulli", response="linear-quadratic", modifiers="z"
    ),
    "8 cases": few_cases,
    "40 people": partial(shared_error, "bernoulli", people=40),
    "strata of 2": tiny_strata,
    "classical error": partial(confounded, "bernoulli"),
    "multiplicative error": partial(confounded, "bernoulli", multiplicative=True, response="err"),
    "positive slope": partial(
        confounded, "bernoulli", priors={"slope": bk.priors.TruncatedNormal(0, 1)}
    ),
    "32 people, gaussian": partial(confounded, "gaussian", people=32),
    "realizations": realizations,
}


def p_values(design, count):
    """Return one for each data set that makes a model, or NaN if it got no test."""
    found = []
    for seed in range(count):
        with suppress(bk.DataError):
            test = no_effect(problem_of(design(seed))).groups.get("test_of_no_effect")
            found.append(np.nan if test is None else test["p_value"].item())
    return np.array(found)


if __name__ == "__main__":
    for name, design in NULL_DESIGNS.items():
        p = p_values(design, 1000)
        print(f"{name}: {np.mean(p < 0.05):.1%} of {p.size}, {np.isnan(p).sum()} without a test")
