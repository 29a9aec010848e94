from . import custom_steps as custom_steps
from . import plots as plots
from . import priors as priors
from ._version import __version__ as __version__
from .data.errors import DataError as DataError
from .data.errors import ModelError as ModelError
from .data.read import read_table as read_table
from .fit.gene_environment.estimator import gene_environment as gene_environment
from .fit.maximum_likelihood import maximum_likelihood as maximum_likelihood
from .fit.mcem.estimator import mcem as mcem
from .fit.model_average import model_average as model_average
from .fit.naive import naive as naive
from .fit.receptor.comparison import compare_sources as compare_sources
from .fit.regression_calibration import regression_calibration as regression_calibration
from .fit.result import Fit as Fit
from .fit.result import FitWarning as FitWarning
from .fit.result import load as load
from .fit.retrospective.estimator import retrospective as retrospective
from .fit.sample import sample as sample
from .fit.simex import simex as simex
from .models.exposures.exact import ExactExposure as ExactExposure
from .models.exposures.grid.statement import GridDistribution as GridDistribution
from .models.exposures.normal.berkson import BerksonError as BerksonError
from .models.exposures.normal.classical import ClassicalError as ClassicalError
from .models.exposures.realizations.statement import DoseRealizations as DoseRealizations
from .models.exposures.reconstructed.compound_symmetry import (
    CompoundSymmetryNormal as CompoundSymmetryNormal,
)
from .models.exposures.reconstructed.statement import (
    ReconstructedDose as ReconstructedDose,
)
from .models.model import Model as Model
from .models.receptor.model import ReceptorModel as ReceptorModel
from .report.page import write_report as write_report
from .studies.compare import compare as compare
from .studies.planning import asymptotic_variance as asymptotic_variance
from .studies.power import power as power
from .studies.remeasurement import remeasurement_check as remeasurement_check
from .studies.sensitivity import sensitivity as sensitivity
from .studies.simulation import simulation_study as simulation_study
from .studies.study_design import StudyDesign as StudyDesign
from .studies.synthetic import synthetic_cohort as synthetic_cohort
