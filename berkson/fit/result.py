"""The result of any estimator."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr

from berkson.fit.derived.checks import log_prior, predictive_check
from berkson.fit.derived.excess_cases import excess_cases
from berkson.fit.derived.pointwise import log_likelihood
from berkson.fit.derived.prediction import predict
from berkson.fit.derived.true_exposures import true_dose_draws, true_dose_moments
from berkson.fit.error_doubts import error_doubts
from berkson.fit.printing import as_html, as_text
from berkson.fit.record import FitRecord
from berkson.fit.storage.files import read, save
from berkson.models.display import Remarks
from berkson.models.problem import Problem
from berkson.models.specification import specification

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class FitWarning(UserWarning):
    """A fit should not be reported as it stands. The message says why, and what to do."""


class Fit(FitRecord):
    """Estimates, with the assumptions behind them and any doubts about them.

    Estimators return a Fit; do not construct one yourself.

    Attributes
    ----------
    method : str
        The estimator's name, such as ``"sample"``.
    trace : xarray.DataTree
        What the estimator computed along the way. For `sample`, the draws in ArviZ's layout.
    settings : dict
        The estimator's settings, including the seed that reproduces the fit.
    warnings : tuple of str
        Reasons for doubt, in plain words. Empty for a sound fit.
    notes : tuple of str
        How to read the result: facts about the method that are no cause for doubt.
    complete : bool
        False if the fit was interrupted.
    """

    def save(self, path: str | os.PathLike[str], *, person_level: bool = False) -> None:
        """Write this fit to a netCDF file, which `berkson.load` and ArviZ open.

        A file already at `path` is replaced in one step, and is untouched if saving fails.

        Parameters
        ----------
        path : str or path-like
            The file, by custom ending in ``.nc``.
        person_level : bool, default False
            Also store the columns that the model uses and everything in `trace` that has a value
            for each person, and keep strata and categories of one or two people. `true_dose` needs
            them after loading. The file is then as confidential as the cohort.

        Raises
        ------
        DataError
            If the file cannot be written.
        """
        save(self, path, person_level)

    def summary(self) -> pd.DataFrame:
        """Return the estimates.

        Returns
        -------
        pandas.DataFrame
            One row a parameter: ``theta``, the coefficients, then the error parameters. The
            columns are ``estimate`` (for `sample`, the posterior mean), ``sd``, ``median``, and
            ``lower`` and ``upper``, the ends of the equal-tailed 95% interval. `sample` adds
            ``ess`` (bulk effective sample size) and ``r_hat``. Where a posterior is skewed, report
            the median, as the printed fit does.
        """
        return self._summary.copy()

    def predict(
        self,
        data: pd.DataFrame | dict[str, Any] | None = None,
        *,
        exposure: Any = None,
        scale: str = "relative",
        reference: float = 0.0,
    ) -> pd.DataFrame:
        """Compute relative or absolute risk at stated true exposures, with 95% intervals.

        Parameters
        ----------
        data : pandas.DataFrame or dict, optional
            The covariates, one row a prediction. Relative risk needs only the modifiers. A single
            row is used for every exposure.
        exposure : number, list of numbers or str, optional
            True exposures, or the column of `data` that holds them. The default is the column
            that is named as the model's exposure is.
        scale : {"relative", "absolute"}, default "relative"
            "relative" gives the odds ratio, rate ratio, hazard ratio or difference in mean.
            "absolute" gives the probability, the rate per unit of person-time, or the mean; Cox
            models and matched sets have none.
        reference : float, default 0
            The exposure against which risk is relative.

        Returns
        -------
        pandas.DataFrame
            ``exposure``, then ``estimate``, ``median``, ``lower`` and ``upper`` as in `summary`.
            A multinomial outcome has a row for each ``category``. The name of the columns' index
            says what the numbers are.

        Warns
        -----
        FitWarning
            If an interval is open, or the fitted relative risk would be negative.
        """
        self._require_model_fit()
        table, doubts = predict(self, data, exposure, scale, reference)
        _warn(doubts)
        return table

    def excess_cases(self, *, reference: float = 0.0) -> pd.DataFrame:
        """Estimate how many of the fitted cohort's cases are due to the exposure.

        This is the sum over cases of 1 - (risk at the reference) / (risk at the true exposure).
        If exposures are uncertain, it needs a fit from `sample` or `naive`.

        Parameters
        ----------
        reference : float, default 0
            The exposure that everyone would otherwise have had.

        Returns
        -------
        pandas.DataFrame
            One row, or one for each category of a multinomial outcome: the observed ``cases``,
            and the excess's ``estimate``, ``median``, ``lower`` and ``upper``.
        """
        return excess_cases(self, self._people(), reference)

    def true_dose(self) -> pd.DataFrame:
        """Compute each person's posterior mean and SD of true dose, or other true exposure.

        Returns
        -------
        pandas.DataFrame
            Columns ``mean`` and ``sd`` in the unit of dose, with the data's index.
        """
        return true_dose_moments(self._sampled_model(), self.trace, self.settings["seed"])

    def add_true_dose_draws(self) -> None:
        """Add ``true_dose`` to ``trace.posterior``: 8 bytes for each person and draw.

        Cox models, matched sets and several error-prone variables have only the draws that the
        sampler kept, in the group ``true_exposure``.
        """
        problem, posterior = self._sampled_model(), self.trace["posterior"].to_dataset()
        draws = true_dose_draws(problem, self.trace, self.settings["seed"])
        self.trace["posterior"] = posterior.assign(true_dose=draws)

    def add_log_likelihood(self) -> None:
        """Add the ``log_likelihood`` group that ``az.loo`` needs to ``trace``.

        Each entry is the log probability of one person's outcome, given the draw's parameters and
        shared errors, with that person's own dose error integrated out. It takes 8 bytes for each
        person and draw. Cox models and matched sets have none.
        """
        values = log_likelihood(self._sampled_model(), self.trace)
        self.trace["log_likelihood"] = xr.Dataset({"outcome": values})

    def add_log_prior(self) -> None:
        """Add the ``log_prior`` group that ``az.psense_summary`` needs to ``trace``.

        Densities are up to a constant. The uniform priors are left out, as no power alters them.
        """
        problem, posterior = self._sampled_model(), self.trace["posterior"].to_dataset()
        self.trace["log_prior"] = log_prior(problem, posterior)

    def predictive_check(self, *, by: str = "dose") -> pd.DataFrame:
        """Compare the cases in each group with those that the fitted model predicts.

        Parameters
        ----------
        by : {"dose", "stratum"}, default "dose"
            Groups of reported exposure, or the strata of a `ReconstructedDose`.

        Returns
        -------
        pandas.DataFrame
            One row a group: ``people``, ``observed`` cases, the ``expected`` number and its 95%
            predictive range from ``lower`` to ``upper``, and ``p_value``, the chance of more cases
            than observed, counting ties as half. One near 0 or 1 marks a poor fit.
            A Poisson outcome has ``person_time`` or ``rows`` for people, a Gaussian one means for
            cases, and a multinomial one each group for each category.
        """
        return predictive_check(self._sampled_model(), self.trace, by, self.settings["seed"])

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)


def finish(problem: Problem, **fields: Any) -> Fit:
    """Return an estimator's Fit, and raise its warnings where the user called the estimator."""
    try:
        remarks = error_doubts(problem, fields["method"], fields["settings"], fields["summary"])
        for variable in () if fields["method"] == "naive" else problem.exposures:
            remarks.warnings += variable.measured.contradictions(variable.name)
    except KeyboardInterrupt:  # the fit is the costly part
        remarks = Remarks(["Interrupted after the fit, so its assumptions were not checked."])
        fields["complete"] = False
    fields["warnings"] = [*fields.get("warnings", ()), *remarks.warnings]
    fields["notes"] = [*fields.get("notes", ()), *remarks.notes]
    return announce(Fit(model=problem, specification=specification(problem), **fields))


def announce(fit: Fit) -> Fit:
    """Raise a fit's warnings at the first caller outside berkson, and return the fit.

    A fit that is not a Model's describes itself in its specification: its ``kind``, the
    ``assumptions`` and ``headline`` rows to print, a ``methods`` paragraph and ``references``.
    """
    _warn(fit.warnings)
    return fit


def _warn(doubts: Sequence[str]) -> None:
    for text in doubts:
        warnings.warn(text, FitWarning, skip_file_prefixes=(_PACKAGE,))


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote.

    Nothing in the file is run: it holds no pickle, and its formula stays text.

    Parameters
    ----------
    path : str or path-like
        The file. It is read whole and closed.

    Returns
    -------
    Fit

    Raises
    ------
    DataError
        If the file is missing, truncated or damaged, is not a saved fit, or is in a newer format.
    """
    return read(path, Fit)
