"""Estimate an exposure's effect when the exposure is known only with error.

The public interface is the names in ``__all__``. Every submodule other than ``priors``, ``plots``
and ``custom_steps`` is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from berkson._version import __version__
from berkson.models import exposures as _exposures

if TYPE_CHECKING:
    from berkson import custom_steps as custom_steps
    from berkson import plots as plots
    from berkson import priors as priors
    from berkson.data.errors import DataError as DataError
    from berkson.data.errors import ModelError as ModelError
    from berkson.data.read import read_table as read_table
    from berkson.fit.gene_environment.estimator import gene_environment as gene_environment
    from berkson.fit.maximum_likelihood import maximum_likelihood as maximum_likelihood
    from berkson.fit.mcem.estimator import mcem as mcem
    from berkson.fit.model_average import model_average as model_average
    from berkson.fit.naive import naive as naive
    from berkson.fit.receptor.comparison import compare_sources as compare_sources
    from berkson.fit.regression_calibration import regression_calibration as regression_calibration
    from berkson.fit.result import Fit as Fit
    from berkson.fit.result import FitWarning as FitWarning
    from berkson.fit.retrospective.estimator import retrospective as retrospective
    from berkson.fit.sample import sample as sample
    from berkson.fit.simex import simex as simex
    from berkson.fit.storage.load import load as load
    from berkson.models.exposures.exact import ExactExposure as ExactExposure
    from berkson.models.exposures.grid.statement import GridDistribution as GridDistribution
    from berkson.models.exposures.normal.berkson import BerksonError as BerksonError
    from berkson.models.exposures.normal.classical import ClassicalError as ClassicalError
    from berkson.models.exposures.realizations.statement import DoseRealizations as DoseRealizations
    from berkson.models.exposures.reconstructed.compound_symmetry import (
        CompoundSymmetryNormal as CompoundSymmetryNormal,
    )
    from berkson.models.exposures.reconstructed.statement import (
        ReconstructedDose as ReconstructedDose,
    )
    from berkson.models.model import Model as Model
    from berkson.models.receptor.model import ReceptorModel as ReceptorModel
    from berkson.report.page import write_report as write_report
    from berkson.studies.compare import compare as compare
    from berkson.studies.planning import asymptotic_variance as asymptotic_variance
    from berkson.studies.power import power as power
    from berkson.studies.remeasurement import remeasurement_check as remeasurement_check
    from berkson.studies.sensitivity import sensitivity as sensitivity
    from berkson.studies.simulation import simulation_study as simulation_study
    from berkson.studies.study_design import StudyDesign as StudyDesign
    from berkson.studies.synthetic import synthetic_cohort as synthetic_cohort

# Names load on first use, so that the command line and worker processes start quickly.
_SUBMODULES = ("custom_steps", "plots", "priors")
_HOMES = {
    "CompoundSymmetryNormal": "models.exposures.reconstructed.compound_symmetry",
    "DataError": "data.errors",
    "Fit": "fit.result",
    "FitWarning": "fit.result",
    "GridDistribution": "models.exposures.grid.statement",
    "Model": "models.model",
    "ModelError": "data.errors",
    "ReceptorModel": "models.receptor.model",
    "StudyDesign": "studies.study_design",
    "asymptotic_variance": "studies.planning",
    "compare": "studies.compare",
    "compare_sources": "fit.receptor.comparison",
    "gene_environment": "fit.gene_environment.estimator",
    "load": "fit.storage.load",
    "maximum_likelihood": "fit.maximum_likelihood",
    "mcem": "fit.mcem.estimator",
    "model_average": "fit.model_average",
    "naive": "fit.naive",
    "power": "studies.power",
    "read_table": "data.read",
    "regression_calibration": "fit.regression_calibration",
    "remeasurement_check": "studies.remeasurement",
    "retrospective": "fit.retrospective.estimator",
    "sample": "fit.sample",
    "sensitivity": "studies.sensitivity",
    "simex": "fit.simex",
    "simulation_study": "studies.simulation",
    "synthetic_cohort": "studies.synthetic",
    "write_report": "report.page",
}

__all__ = ["__version__", *_SUBMODULES, *_HOMES, *_exposures.EXPOSURES]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"berkson.{name}")
    if name in _exposures.EXPOSURES:
        return _exposures.exposure_kind(name)
    if name in _HOMES:
        return getattr(import_module(f"berkson.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'berkson' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
