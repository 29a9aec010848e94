"""Regression calibration for any family and response."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from berkson.data.errors import ModelError
from berkson.engine.regression import REPLICATE_TOLERANCE, Study, approximation
from berkson.fit.first_stage import first_stage
from berkson.fit.inference.resampling import (
    Bootstrap,
    Replicate,
    judged,
    percentile_summary,
    restart,
)
from berkson.fit.likelihood.remarks import Remarks
from berkson.models.exposures.latent import FirstStage
from berkson.models.problem import Problem
from berkson.numerics.space import outcome_space


def choose_calibration(problem: Problem, calibration: Any) -> str:
    """Return the user's calibration, or by default a regression if the design has one."""
    if calibration not in (None, "regression", "model"):
        raise ModelError(f"calibration must be 'regression' or 'model', not {calibration!r}.")
    obstacle: str | None = "it is only for a bk.ClassicalError"
    if problem.scenario == "classical" and not problem.measured.exact:
        obstacle = first_stage(problem.measured).obstacle_to_regression()
    if not obstacle and problem.predictor.response.theta2_power:
        obstacle = "the response is curved"
    if obstacle and calibration == "regression":
        raise ModelError(
            f"calibration='regression' cannot be used: {obstacle}. Use calibration='model'."
        )
    return calibration or ("model" if obstacle else "regression")


def calibration_fit(
    problem: Problem, calibration: str, samples: int, seed: int, progressbar: bool
) -> dict[str, Any]:
    """Return the fields of a Fit."""
    stage = first_stage(problem.measured)
    study = Study(outcome_space(problem), problem.predictor, problem.outcome, stage)

    def moments(stage: FirstStage) -> tuple[np.ndarray, Any]:
        if calibration == "regression":
            return stage.regressed(), 0.0
        return stage.given_data(stage.fit()).moments()

    search = study.search(*moments(stage))
    best = search.maximise()
    near = restart(search, best)

    def refit(sample: Study) -> Replicate:
        again = sample.search(*moments(sample.stage), tolerance=REPLICATE_TOLERANCE)
        return judged(again, again.maximise(near))

    bootstrap, remarks = Bootstrap(problem, study), Remarks()
    replicates = bootstrap.run(refit, samples, np.random.default_rng(seed), progressbar)
    summary = percentile_summary(search, best, replicates, best.point, remarks)
    if calibration == "regression":
        stage.explain_regression(remarks)
    else:
        errors = stage.fit()
        stage.explain(errors, remarks, correlations=False)
        summary = pd.concat([summary, *stage.summary(errors)])
    if not problem.measured.exact:
        remarks.notes.append(
            "Each true exposure is replaced by what the measurements lead one to expect. "
            + approximation(study.predictor, study.outcome)
        )
    bootstrap.explain(replicates, summary, "Regression calibration", remarks)
    return {
        "summary": summary,
        "trace": xr.DataTree.from_dict({"bootstrap": replicates.dataset()}),
        "settings": {"bootstrap": samples, "seed": seed, "calibration": calibration},
        "warnings": remarks.warnings,
        "notes": remarks.notes,
        "complete": replicates.complete,
    }
