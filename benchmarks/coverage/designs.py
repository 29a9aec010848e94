"""The synthetic designs, and the analyses of each. A design's seed never changes."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import berkson as bk

# Models of one synthetic cohort by name, of which the first is the truth.
type Models = Mapping[str, bk.Model | bk.StudyDesign]

_TOWNS, _REALIZATIONS = 6, 101


class Analysis(NamedTuple):
    """An estimator, and which of a design's models it fits."""

    title: str
    method: str
    settings: Mapping[str, Any] = {}
    model: str = ""

    def of(self, model: str) -> "Analysis":
        """Return it for the model of this name."""
        return self._replace(title=f"{self.title}, {model}", model=model)


class Design(NamedTuple):
    """A truth. The first of its analyses is the recommended one."""

    seed: int
    cohort: Callable[[np.random.Generator], Models]
    theta: float
    coefficients: Mapping[str, float] | None
    analyses: tuple[Analysis, ...]


def _synthetic(**columns: Any) -> pd.DataFrame:
    table = pd.DataFrame(columns)
    table.attrs["synthetic"] = True
    return table


def _realizations(dose: np.ndarray, town: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Multiply doses by errors of the cohort, the town and the person."""
    shared = 0.25 * (rng.normal(size=_REALIZATIONS) + rng.normal(size=(_TOWNS, _REALIZATIONS)))
    return dose[:, None] * np.exp(shared[town] + rng.normal(0, 0.6, (dose.size, _REALIZATIONS)))


def _pooled_or_not(formula: str, table: pd.DataFrame, doses: np.ndarray, **options: Any) -> Models:
    pools = {"": False, "pooled": True}
    return {
        name: bk.Model(formula, table, bk.DoseRealizations(doses, pool=pool), **options)
        for name, pool in pools.items()
    }


def _rates(
    rng: np.random.Generator,
    people: int = 1200,
    log_dose: tuple[float, float] = (-1.2, 1),
    **options: Any,
) -> Models:
    table = _synthetic(cases=np.arange(people) % 2, years=rng.uniform(10, 40, people))
    doses = _realizations(rng.lognormal(*log_dose, people), rng.integers(_TOWNS, size=people), rng)
    options |= {"family": "poisson", "person_time": "years"}
    return _pooled_or_not("cases ~ 1", table, doses, **options)


def _follow_up(rng: np.random.Generator, people: int = 400, hazard: float = 0.01) -> Models:
    doses = _realizations(rng.lognormal(-1.2, 1, people), rng.integers(_TOWNS, size=people), rng)
    entry, sex = rng.uniform(20, 50, people), rng.integers(2, size=people)
    onset = entry + rng.exponential(1 / hazard / (1 + sex) / (1 + 2 * doses.mean(axis=1)))
    leaves = entry + rng.uniform(5, 30, people)
    table = _synthetic(died=onset < leaves, entry=entry, exit=np.minimum(onset, leaves), sex=sex)
    options = {"family": "cox", "time": "exit", "entry": "entry", "strata": "sex"}
    return _pooled_or_not("died ~ 1", table, doses, **options)


def _sampled(
    dose: np.ndarray, theta: float, cases: int, controls: int, rng: np.random.Generator
) -> np.ndarray:
    """Return the mean doses of a rare disease's cases, and then of controls, from a population."""
    risk = 1 + theta * dose
    return np.append(rng.choice(dose, cases, p=risk / risk.sum()), rng.choice(dose, controls))


def _matched(rng: np.random.Generator, sets: int = 200) -> Models:
    dose = _sampled(rng.lognormal(-1.2, 1, 100_000), 2.5, sets, 2 * sets, rng)
    table = _synthetic(case=np.arange(dose.size) < sets, set=np.arange(dose.size) % sets)
    doses = _realizations(dose, rng.integers(_TOWNS, size=dose.size), rng)
    return {
        "": bk.Model("case ~ 1", table, bk.DoseRealizations(doses), family="matched", sets="set")
    }


def _paper(rng: np.random.Generator, people: int = 1500, risk: float = 0.04) -> Models:
    cohort = {"people": people, "strata": people // 100, "baseline_risk": (risk, 2 * risk)}
    doses = {"median_dose": 0.1, "dose_spread": 3.5, "gsd": 2.3}
    return {"": bk.StudyDesign(**cohort, **doses, correlation=0.5, classical_share=0.4)}


def _common_factor(rng: np.random.Generator, people: int = 1000) -> Models:
    person = np.arange(people)
    table = _synthetic(case=person % 10 == 0, dose=rng.lognormal(-1.2, 1, people), town=person % 8)
    dose = bk.ReconstructedDose("dose", gsd=1.8, stratum="town", correlation=0.3, common_gsd=1.5)
    return {"": bk.Model("case ~ 1", table, dose, design="cohort")}


def _case_control(rng: np.random.Generator, cases: int = 1000) -> Models:
    dose = _sampled(rng.lognormal(-0.5, 1, 100_000), 1, cases, cases, rng)
    table = _synthetic(case=np.arange(dose.size) < cases, dose=dose)
    stated = partial(
        bk.Model,
        "case ~ 1",
        table,
        bk.ReconstructedDose("dose", gsd=2.7, dose_is="arithmetic_mean"),
    )
    return {"": stated(design="case-control"), "design not given": stated()}


def _table(
    rng: np.random.Generator, exposure: Any, formula: str = "cases ~ female", **options: Any
) -> Models:
    cell = np.arange(120)
    table = _synthetic(
        cases=cell % 3,
        female=cell % 2,
        town=cell // 12,
        dose=rng.gamma(0.6, 0.5, cell.size),
        years=rng.uniform(300, 1300, cell.size),
    )
    return {
        "": bk.Model(formula, table, exposure, family="poisson", person_time="years", **options)
    }


def _replicates(rng: np.random.Generator, people: int = 600) -> Models:
    age, person = rng.normal(size=people), np.arange(people)
    first, second = rng.normal(rng.normal(0.3 * age, 1), 0.7, (2, people))
    second[person % 4 > 0] = np.nan
    table = _synthetic(case=person % 5 == 0, age=age, first=first, second=second)
    return {"": bk.Model("case ~ age", table, bk.ClassicalError(["first", "second"]))}


_LIKELIHOOD = Analysis("maximum likelihood", "maximum_likelihood")
_CORRECTED = Analysis("calibration, corrected", "regression_calibration", {"interval": "corrected"})
_MEAN_DOSES = Analysis("calibration, profile", "regression_calibration")
_BOOTSTRAP = Analysis("calibration, bootstrap", "regression_calibration", {"bootstrap": 200})
_SECOND_ORDER = Analysis("second-order calibration", "second_order_calibration")
_SIMEX = Analysis("SIMEX", "simex", {"simulations": 20, "bootstrap": 200})
_AVERAGE = Analysis("model averaging", "model_average")
_POSTERIOR = Analysis("posterior", "sample", {"draws": 250, "tune": 200, "chains": 2})

_ANY_REALIZATIONS = (_CORRECTED, _MEAN_DOSES, _LIKELIHOOD)
_WITH_POOLING = (*_ANY_REALIZATIONS, _LIKELIHOOD.of("pooled"))
_NORMAL_ERRORS = (_LIKELIHOOD, _CORRECTED, _BOOTSTRAP, _POSTERIOR)
_RATE, _TABLE_RATE = {"Intercept": np.log(0.005)}, {"Intercept": np.log(0.004), "female": 0.0}
_CELL_DOSE = bk.ReconstructedDose("dose", gsd=1.8, stratum="town", correlation=0.5)

DESIGNS = {
    "realizations": Design(
        1,
        partial(_rates, people=10_000),
        2,
        {"Intercept": np.log(0.002)},
        (*_WITH_POOLING, _SECOND_ORDER, _AVERAGE, _AVERAGE.of("pooled")),
    ),
    "realizations-small": Design(
        14, _rates, 2, _RATE, (*_WITH_POOLING, _POSTERIOR, _POSTERIOR.of("pooled"))
    ),
    "realizations-null": Design(2, _rates, 0, _RATE, _WITH_POOLING),
    "quadratic": Design(
        3,
        partial(_rates, people=3000, log_dose=(-1, 0.8), response="linear-quadratic"),
        1,
        {"Intercept": np.log(0.002), "theta2": 0.3},
        (_CORRECTED, _MEAN_DOSES, _LIKELIHOOD.of("pooled")),
    ),
    "cox": Design(
        15, partial(_follow_up, people=3000, hazard=0.001), 2, None, (_CORRECTED, _MEAN_DOSES)
    ),
    "cox-common": Design(4, _follow_up, 2, None, _ANY_REALIZATIONS),
    "matched": Design(5, _matched, 2, None, _ANY_REALIZATIONS),
    "paper": Design(6, _paper, 4, None, (*_NORMAL_ERRORS, _SIMEX)),
    "paper-null": Design(7, _paper, 0, None, (_LIKELIHOOD, _BOOTSTRAP, _POSTERIOR)),
    "few-cases": Design(
        8, partial(_paper, people=1000, risk=0.007), 4, None, (_LIKELIHOOD, _BOOTSTRAP, _POSTERIOR)
    ),
    "common-factor": Design(9, _common_factor, 3, {"Intercept": -2.5}, (_LIKELIHOOD, _CORRECTED)),
    "case-control": Design(
        10, _case_control, 1, None, (_LIKELIHOOD, _LIKELIHOOD.of("design not given"), _BOOTSTRAP)
    ),
    "modifier": Design(
        11,
        partial(_table, exposure=bk.ExactExposure("dose"), modifiers="female"),
        0.25,
        {**_TABLE_RATE, "modifier[female]": np.log(4)},
        (_LIKELIHOOD, _POSTERIOR),
    ),
    "table": Design(
        12,
        partial(_table, exposure=_CELL_DOSE),
        2,
        _TABLE_RATE,
        (_LIKELIHOOD, _CORRECTED, _POSTERIOR),
    ),
    "replicates": Design(
        13,
        _replicates,
        0.6,
        {"Intercept": -1.5, "age": 0.3},
        (_LIKELIHOOD, _BOOTSTRAP, _POSTERIOR),
    ),
}
