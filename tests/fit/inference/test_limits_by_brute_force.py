"""Every profile limit of seeded studies, against maxima that share no code with the package."""

from itertools import product

import numpy as np
import pytest

import berkson as bk
from tests.fit.inference.brute_force import CUTOFF, EFFECTS, GSD, MODIFIERS, simulated

# Small and null studies are rightly doubted in many ways.
pytestmark = pytest.mark.filterwarnings("ignore::berkson.FitWarning")

TOLERANCE = 0.03  # in the deviance, which moves a limit by under 0.01 standard errors
ARGUMENTS = {
    "bernoulli": {},
    "binomial": {"trials": "trials"},
    "poisson": {"person_time": "years"},
    "gaussian": {},
    "cox": {"time": "time"},
    "matched": {"sets": "set"},
    "multinomial": {},
}
RESPONSES = ("err", "linear-quadratic", "linear-exponential", "linear")
UNCONFIRMED = [("matched", "linear-exponential", "age", "weak", 0, "exact")]


def fitted(study):
    exposure = {
        "exact": lambda: bk.ExactExposure("dose"),
        "realizations": lambda: bk.DoseRealizations(study.doses.T),
        "berkson": lambda: bk.ReconstructedDose("dose", gsd=GSD),
    }[study.exposure]()
    model = bk.Model(
        "y ~ z",
        study.table,
        exposure,
        family=study.family,
        response=study.response,
        modifiers=" + ".join(MODIFIERS[study.modifier]) or None,
        **ARGUMENTS[study.family],
    )
    return bk.maximum_likelihood(model)


def faults(study, fit, climbs=2, summary=None):
    """Return what is wrong with each profiled limit."""
    summary, found = fit.summary() if summary is None else summary, []
    floors = fit.trace.attrs.get("lower_not_reached", [])
    peak, where = study.highest(climbs=3 * climbs)
    # The estimate is a point like any other, and may be on a spike that the starts all miss.
    estimate = summary.loc[study.rows, "estimate"].to_numpy()
    if np.isfinite(estimate).all() and (study.additive or study.room(estimate).min() > -1e-5):
        peak = max(peak, study.log_likelihood(estimate))

    def deviance(row, value, climbs=climbs):
        starts = [where]
        if climbs > 3:  # try harder
            modifiers = np.char.startswith(study.rows, "modifier")
            starts += [where + shift * modifiers for shift in (-12, 4, 8, 12, 16)]
        return 2 * (peak - study.highest({row: value}, climbs, starts)[0])

    profiled = ("slope",) if study.response == "linear" else ("theta", "modifier")
    for row, side in product((row for row in study.rows if row.startswith(profiled)), (-1, 1)):
        limit = summary.loc[row, "lower" if side < 0 else "upper"]
        if np.isinf(limit):
            continue
        on_floor = limit == 0 or (side < 0 and row in floors)
        if not on_floor:
            there = deviance(row, limit)
            if there > CUTOFF + TOLERANCE:  # the fault may be this search's
                there = min(there, deviance(row, limit, 12 * climbs))
            if abs(there - CUTOFF) > TOLERANCE:
                found.append(f"{row} = {limit:.6g} has deviance {there:.3f}")
        elif (there := deviance(row, limit - side * 1e-6, 3 * climbs)) > CUTOFF + TOLERANCE:
            found.append(f"{row} = {limit:.6g} is called a floor, but has deviance {there:.3f}")
        for beyond in limit + side * (abs(limit) + 0.2) * np.array([0.02] * int(on_floor) + [3]):
            possible = beyond >= 0 or not (study.positive and row.startswith("theta"))
            if possible and (there := deviance(row, beyond, 2)) < CUTOFF - TOLERANCE:
                found.append(f"{row} = {beyond:.6g}, past {limit:.6g}, has deviance {there:.3f}")
    return found


def designs(exposure="exact"):
    for family, response, modifier in product(ARGUMENTS, RESPONSES, MODIFIERS):
        integrable = family in ("bernoulli", "binomial", "poisson") and "exp" not in response
        # With realizations, matched sets compare expected risks, which is another likelihood.
        if (family, exposure) == ("matched", "realizations"):
            continue
        if (family, response) != ("gaussian", "err") and (exposure != "berkson" or integrable):
            yield family, response, modifier


def studies(count, exposure="exact"):
    """Draw designs and sizes without replacement. The quicker sets are the first of the slower."""
    every = list(product(designs(exposure), EFFECTS))
    order = np.random.default_rng(0).permutation(len(every))[:count]
    return [(*every[k][0], every[k][1], 0, exposure) for k in order]


def cases(exposure, quick, slow, total):
    """Those with many shapes take ten times as long as the rest, so they wait for the sweep."""
    marks, found = iter([()] * quick + [pytest.mark.slow] * slow), []
    for each in studies(total, exposure):
        costly = each[0] == "multinomial" and (each[1].startswith("linear-") or bool(each[2]))
        costly |= each[1:3] == ("linear-exponential", "town")
        mark = pytest.mark.calibration if costly else next(marks, pytest.mark.calibration)
        found.append(pytest.param(each, id="-".join(map(str, each)), marks=mark))
    return found


@pytest.mark.parametrize(
    "design",
    [*cases("exact", 6, 20, 432), *cases("realizations", 1, 5, 60), *cases("berkson", 1, 6, 40)],
)
def test_every_limit_is_at_the_cutoff_and_nothing_beyond_it_is_plausible(design):
    study = simulated(*design)
    found = faults(study, fit := fitted(study))
    if found and any("more ridges than can be searched" in text for text in fit.warnings):
        pytest.xfail(f"The fit says that its limits may be too narrow: {found}")
    if found and design in UNCONFIRMED:
        pytest.xfail(f"The fit's interval is the wider, on a spike near theta = 0: {found}")
    assert not found


def test_the_check_finds_a_limit_that_is_too_near_or_too_far():
    study = simulated("poisson", "err", None, "strong", 0, "exact")
    summary = (fit := fitted(study)).summary()
    summary.loc["theta", ["lower", "upper"]] *= 0.97
    assert len(faults(study, fit, summary=summary)) == 2
