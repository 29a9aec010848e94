"""The test of no effect that goes with a posterior, whose interval may be unable to contain 0.

Without an effect the outcome depends on the covariates alone, whatever the errors and however they
are shared. Any function of the measurements may then be taken as a known exposure, and the expected
exposure gives the most power. Modifiers and a curve's shape have no meaning without an effect, so
the alternative leaves them out.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from berkson.engine.known_exposure import KnownExposure
from berkson.engine.regression import Regression
from berkson.fit.headline import may_be_negative, sign_notes
from berkson.fit.inference.peak import highest_peak
from berkson.models.display import Remarks
from berkson.models.problem import Problem
from berkson.models.responses import RESPONSES
from berkson.models.specification import specification
from berkson.numerics.curvature import Curvature
from berkson.numerics.maximiser import Maximum, maximise
from berkson.numerics.space import Space, Values
from berkson.numerics.target import Target

_ON_BOUNDARY = 1e-6  # a statistic that is only the searches' rounding
_MOST_NAMES = 5
_LEVEL = 0.025  # of the one-sided test that goes with a 95% interval


class NoEffect(NamedTuple):
    """The trace's group, if there is a test, and what the fit should say."""

    groups: dict[str, xr.Dataset]
    remarks: Remarks


class _WithoutEffect(Target):
    """A likelihood as a function of all but its first block, which is 0."""

    def __init__(self, likelihood: Target) -> None:
        effect, *others = likelihood.space.blocks
        self.space, self._likelihood = Space(others), likelihood
        self._zero = {effect.name: np.zeros(effect.shape)}

    def log_density(self, values: Values) -> tuple[float, Values]:
        return self._likelihood.log_density(values | self._zero)


def no_effect(problem: Problem) -> NoEffect:
    """Test it, and look for separation on the way. A failure is only a note."""
    spec = specification(problem)
    found = NoEffect({}, Remarks(notes=sign_notes(spec)))
    try:
        with np.errstate(all="ignore"):
            _test(problem, not may_be_negative(spec, with_priors=True), found)
    except Exception as error:  # the posterior does not need it
        found.remarks.notes.append(
            f"There is no test of no effect, as its fit failed ({type(error).__name__})."
        )
    return found


def _test(problem: Problem, one_sided: bool, found: NoEffect) -> None:
    likelihood, notes = _plain_likelihood(problem, one_sided), found.remarks.notes
    null, separated = _null_fit(likelihood)
    if separated:
        found.remarks.warnings.append(_separation_words(separated))
    if uncertain := [each.name for each in problem.further if not each.measured.exact]:
        notes.append(
            f"There is no test of no effect: adjusting for {', '.join(uncertain)} as measured "
            "leaves confounding, which a test would take for an effect. "
            + (
                "Under response='linear' and its default prior the slope may be negative, and its "
                "interval allows for every error."
                if one_sided
                else "See whether the interval, which allows for every error, contains 0."
            )
        )
        return
    best = highest_peak(likelihood, maximise(likelihood), limits=False).best
    if not (null.converged and best.converged):
        notes.append("There is no test of no effect, as its fit did not converge.")
        return
    statistic, df = max(2 * (best.value - null.value), 0.0), len(problem.predictor.effect_rows)
    test = {
        "statistic": statistic,
        "p_value": _p_value(statistic, df, one_sided),
        "sides": 1 if one_sided else 2,
    }
    found.groups["test_of_no_effect"] = xr.Dataset(test | ({"df": df} if df > 1 else {}))
    notes.append(_test_words(problem, test, df))
    if one_sided and test["p_value"] > _LEVEL:
        found.remarks.warnings.append(
            f"The interval for {problem.predictor.response.effect} excludes 0 only because the "
            f"model does: the test of no effect gives p = {test['p_value']:.2g}. Report that test "
            "with it, and do not take the lower limit for evidence of an effect."
        )


def _plain_likelihood(problem: Problem, one_sided: bool) -> KnownExposure:
    """Return that of the expected exposures: uncompiled, as one fit does not repay a kernel."""
    exposure = problem.measured.expected_exposure()
    predictor = problem.taking_as_known(exposure).predictor
    plain = replace(
        predictor,
        response=RESPONSES["err"] if predictor.response.theta2_power else predictor.response,
        modifiers=predictor.modifiers[:, :0],
        modifier_terms=(),
    )
    regression = Regression.of(replace(problem, predictor=plain))
    if one_sided:
        effect, *others = regression.space.blocks
        space = Space([effect._replace(lowest=0.0), *others], regression.space.absorption)
        regression = regression._replace(space=space)
    return KnownExposure(regression).at(exposure)


def _null_fit(likelihood: Target) -> tuple[Maximum, list[str]]:
    """Return the maximum without an effect, and the coefficients that are infinite there."""
    null = _WithoutEffect(likelihood)
    if not null.space.blocks:  # risk sets or matched sets, and no covariates
        return Maximum(np.zeros(0), null.log_density({})[0], converged=True), []
    best = maximise(null)
    return best, [null.space.names[j] for j in np.flatnonzero(Curvature(null, best).separated)]


def _p_value(statistic: float, df: int, one_sided: bool) -> float:
    """At a boundary, mix chi-squares on df and df - 1 equally. If df > 1 that is a bound."""
    if not one_sided:
        return float(chdtrc(df, statistic))
    if statistic <= _ON_BOUNDARY:
        return 1.0
    return float(chdtrc(df, statistic) + (chdtrc(df - 1, statistic) if df > 1 else 0.0)) / 2


def _test_words(problem: Problem, test: dict[str, float], df: int) -> str:
    kind = "one-sided, corrected for the boundary at 0" if test["sides"] == 1 else "two-sided"
    if df > 1:
        kind += f"; all {df} categories together"
    text = (
        f"Likelihood-ratio test of no effect: statistic {test['statistic']:.4g}, "
        f"p = {test['p_value']:.2g} ({kind}). It uses no prior."
    )
    if not problem.measured.exact:
        text += (
            " It takes exposures estimated from the measurements as known, which is valid because "
            "their errors cannot matter if there is no effect."
        )
    if problem.predictor.dimensions.keys() & {"theta2", "modifier"}:
        text += " It looks for a straight response that is common to everyone."
    return text


def _separation_words(names: list[str]) -> str:
    # Whole, so that a default save can find a rare label and withhold it.
    shown = ", ".join(map(repr, names[:_MOST_NAMES]))
    more = f" and {len(names) - _MOST_NAMES:,} more" if len(names) > _MOST_NAMES else ""
    return (
        "Separation: the covariates pick out a group with no cases, or with only cases, so only "
        f"the priors keep the estimates of {shown}{more} finite. That group says nothing about the "
        "exposure's effect. Merge categories or drop the covariate."
    )
