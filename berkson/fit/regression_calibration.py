"""Two-stage regression calibration (Li et al., section 4.1)."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from berkson.data.errors import ModelError
from berkson.fit.availability import available_problem
from berkson.fit.inference.bootstrap import Refit, bootstrap_people
from berkson.fit.likelihood.estimates import separation, stratum_rows, user_values
from berkson.fit.likelihood.known_dose import KnownDoseLikelihood, refit
from berkson.fit.likelihood.problem import standardise
from berkson.fit.likelihood.profile import Profile
from berkson.fit.likelihood.reconstruction import Reconstruction
from berkson.fit.likelihood.remarks import Remarks
from berkson.fit.progress import progress_bar
from berkson.fit.regression.calibration import calibration_fit, choose_calibration
from berkson.fit.result import Fit, finish
from berkson.fit.settings import resolve_seed, whole_number
from berkson.models.exposures.reconstructed.cohort import doses_of
from berkson.models.li import is_li_model
from berkson.models.model import Model
from berkson.models.problem import Problem


def regression_calibration(
    model: Model,
    *,
    calibration: str | None = None,
    bootstrap: int = 1000,
    seed: int | None = None,
    order: int = 1,
    interval: str | None = None,
    progressbar: bool = True,
) -> Fit:
    """Replace each exposure by its expectation given the data, and fit as if that were exact.

    The estimate cannot see shared error. A range for the classical share is fixed at its midpoint,
    and priors are not used.

    Parameters
    ----------
    model : Model
    calibration : {"regression", "model"}, optional
        "regression" predicts true exposure by least squares from the first measurement and the
        covariates, and is the default for a `ClassicalError` whose design allows it. "model" fits
        the error model to all the measurements by maximum likelihood. It is the more precise, but
        relies on the error being unbiased.
    bootstrap : int, default 1000
        Number of bootstrap samples of people, matched sets, or the groups of a `BerksonError`.
        Each refits both stages. With 0 there is only the estimate, and no interval.
    seed : int, optional
        For the bootstrap; the estimate does not depend on it.
    order : {1, 2}, default 1
        For `DoseRealizations` only. 2 is extended regression calibration, which expands the
        likelihood to second order in the dose errors.
    interval : {"profile", "wald"}, optional
        For `DoseRealizations` only, for which there is no bootstrap. The default is "profile".
    progressbar : bool, default True

    Returns
    -------
    Fit
        Percentile intervals. ``trace["bootstrap"]`` has every replicate's ``estimate`` and
        ``status``. If the bootstrap is interrupted, ``complete`` is False.
    """
    problem = available_problem(model, "regression_calibration")
    bootstrap, seed = whole_number("bootstrap", bootstrap, 0), resolve_seed(seed)
    if problem.measured.has_realizations:
        from berkson.fit.realizations.calibration import calibrate_realizations

        return calibrate_realizations(problem, calibration, order, interval)
    if order != 1 or interval is not None:
        raise ModelError(
            "order and interval apply only to a bk.DoseRealizations. Leave them out, or on the "
            "command line use --method rc in place of erc."
        )
    calibration = choose_calibration(problem, calibration)
    if is_li_model(problem):
        fields = _papers_model(problem, bootstrap, seed, progressbar)
    else:
        fields = calibration_fit(problem, calibration, bootstrap, seed, progressbar)
    return finish(
        problem, method="regression_calibration", title="regression calibration", **fields
    )


def _papers_model(problem: Problem, bootstrap: int, seed: int, progressbar: bool) -> dict[str, Any]:
    form = standardise(problem)
    reconstruction = Reconstruction(form)
    strata = reconstruction.fit()
    dose = reconstruction.calibrated_dose(strata)
    profile = Profile(KnownDoseLikelihood(form, dose), form.null_start())
    (lower, upper), _, _ = profile.explore()  # also finds the higher peak if there are two
    best = profile.best
    separated = separation(form, best.point, best.derivatives)

    def refit_both_stages(weight: np.ndarray) -> Refit:
        recalibrated = (
            reconstruction.calibrated_dose(reconstruction.fit(weight)) if strata.size else dose
        )
        return refit(form, recalibrated, weight, best.point)

    with progress_bar("Bootstrap", bootstrap, progressbar) as report:
        rng = np.random.default_rng(seed)
        replicates = bootstrap_people(form, refit_both_stages, bootstrap, rng, report)
    limits = (lower / form.unit, upper / form.unit) if bootstrap else (0.0, np.inf)
    summary = replicates.summary(user_values(form, best.point, separated), limits)

    remarks = Remarks()
    remarks.on_ignoring_shared_error(problem, "Regression calibration")
    remarks.on_midpoints(doses_of(problem).arrays, correlations=False)
    remarks.on_maximum(profile)
    remarks.on_separation(form, separated)
    remarks.on_zero_variances(form, strata)
    replicates.explain(summary, remarks)
    if strata.size:
        variances = reconstruction.variances(strata)
        summary = pd.concat([summary, stratum_rows(form, strata, variances)])
    return {
        "summary": summary,
        "trace": xr.DataTree.from_dict({"bootstrap": replicates.dataset()}),
        "settings": {"bootstrap": bootstrap, "seed": seed},
        "warnings": remarks.warnings,
        "notes": remarks.notes,
        "complete": replicates.complete,
    }
