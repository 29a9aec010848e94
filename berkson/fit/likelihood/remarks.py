"""What the likelihood-based estimators say about their results, in words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from berkson.fit.likelihood.problem import StandardForm
from berkson.fit.likelihood.profile import Profile
from berkson.models.arrays import Doses
from berkson.models.problem import Problem

# A variance of zero is expected in tiny strata, and matters little while they hold few people.
_FEW_PEOPLE = 0.05


@dataclass
class Remarks:
    """A fit's warnings and notes, as they accumulate."""

    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def on_midpoints(self, doses: Doses, *, correlations: bool) -> None:
        """Say which ranges were replaced by their midpoints."""
        fixed = []
        if doses.share_varies:
            share = (doses.share_low + doses.share_high) / 2
            fixed.append(f"the classical share is fixed at the midpoint of its range, {share:g}")
        if correlations and doses.rho_varies.any():
            fixed.append("each correlation is fixed at the midpoint of its range")
        if fixed:
            self.notes.append(
                f"As in Li et al., {', and '.join(fixed)}. The intervals leave out that "
                "uncertainty; bk.sample includes it."
            )

    def on_ignoring_shared_error(self, problem: Problem, method: str) -> None:
        """Say that the method gives the same answer whatever the correlation."""
        text = f"{method} cannot see shared error: its result is the same for any correlation."
        if problem.scenario.startswith("shared"):
            both = problem.outcome.groups is None
            text += " This model has shared error, so the interval may be too narrow. " + (
                "bk.maximum_likelihood and bk.sample allow for it."
                if both
                else "bk.sample allows for it."
            )
        self.notes.append(text)

    def on_maximum(self, profile: Profile) -> None:
        """Explain a maximum that is on a boundary, not unique, or not reached."""
        if not (profile.converged or profile.unidentified):
            self.warnings.append(
                "The search for the maximum did not converge, so the estimates may be wrong. "
                "Try fewer covariates, or bk.sample."
            )
        if profile.unidentified:
            self.warnings.append(
                "The likelihood is flat: every theta fits equally well, and 0 is reported only "
                "as the simplest. Either the covariates determine the dose or they predict every "
                "outcome. Remove covariates."
            )
        else:
            self.on_boundary(profile.theta)

    def on_boundary(self, theta: float) -> None:
        """Explain an estimate of 0 or infinity."""
        if theta == 0:
            self.warnings.append(
                "The estimate of theta is 0, its lowest possible value: risk does not rise with "
                "dose in these data. A normal-theory standard error does not exist there."
            )
        elif theta == math.inf:
            self.warnings.append(
                "The estimate of theta is infinite: odds proportional to dose, with no risk at "
                "dose 0, fit best, so the baseline log odds are minus infinity. Too few cases have "
                "low doses to fix the baseline risk. Report the lower limit of a profile "
                "interval, or use bk.sample."
            )

    def on_interval(self, theta: pd.Series) -> None:
        """Explain an interval for theta that has no upper end."""
        if theta["upper"] < math.inf:
            return
        if theta["lower"] == 0:
            self.warnings.append(
                "The interval for theta runs from 0 to infinity: the likelihood is too flat, or "
                "the data too few, for this method to exclude any value."
            )
        elif theta["estimate"] < math.inf:
            self.warnings.append(
                "The upper limit of theta is infinite: the data cannot rule out that there is no "
                "risk at dose 0. This is usual with few cases. Any finite upper limit, such as "
                "that of bk.sample, rests on a prior or an approximation."
            )

    def on_wald_interval(self, profile: Profile, remedy: str) -> None:
        """Warn if the likelihood admits 0 or infinity, which a Wald interval cannot show."""
        if ends := profile.admitted_ends:
            self.warnings.append(
                "The Wald interval for theta is unreliable here: the likelihood itself does not "
                f"exclude {' or '.join(ends)}. Use {remedy} for a profile-likelihood interval."
            )

    def on_separation(self, form: StandardForm, separated: np.ndarray) -> None:
        """Name the coefficients that have no finite estimate."""
        if separated.any():
            names = _some([form.coefficients[j] for j in np.flatnonzero(separated)])
            self.warnings.append(
                "Separation: the covariates pick out a group with no cases, or with only cases, "
                f"so the estimates of {names} are infinite. That group says nothing about theta. "
                "Merge categories or drop the covariate."
            )

    def on_zero_variances(self, form: StandardForm, strata: np.ndarray) -> None:
        """Name the strata whose variance of latent dose is estimated as 0."""
        if strata.size:
            zero = [s for s in form.stratum_order if strata[s, 1] == 0]
            self.on_strata_without_variance(form.doses, form.strata, zero)

    def on_strata_without_variance(
        self, doses: Doses, labels: Sequence[str], zero: list[int]
    ) -> None:
        """Name the strata numbered in `zero`, whose variance is estimated as 0."""
        if zero:
            people = np.bincount(doses.stratum[: doses.n_uncertain], minlength=len(labels))
            count = int(people[zero].sum())
            text = (
                f"The stratum variance sigma2 is estimated as 0 in "
                f"{_some([labels[s] for s in zero])} ({count:,} of {doses.rows.size:,} "
                "exposed people): doses there vary no more than classical error alone would "
                "make them, so each is shrunk fully to its stratum's mean."
            )
            if count <= _FEW_PEOPLE * doses.rows.size:
                self.notes.append(text)
            else:
                self.warnings.append(f"{text} Merge small strata, and check the classical share.")


def _some(names: Sequence[str], most: int = 6) -> str:
    listed = ", ".join(repr(name) for name in names[:most])
    return listed if len(names) <= most else f"{listed} and {len(names) - most} more"
