"""An example of a new exposure."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from berkson.data.columns import column, numbers, refuse_rows
from berkson.data.spelled_numbers import read_numbers
from berkson.models.dimensions import person_labels
from berkson.models.exposures.base import Exposure, Measured, OwnErrors
from berkson.models.exposures.latent import Latent, TrueExposure
from berkson.models.options import Option, Takes, number


@dataclass(frozen=True)
class MeanDose(Exposure):
    """True doses are independent and log-normal, with this mean and coefficient of variation."""

    column: str
    cv: float

    _reported = "mean dose"
    _options = {
        "mean_dose": Option("each person's expected dose, with --cv"),
        "cv": Option("the coefficient of variation", Takes.NUMBER, required=True),
    }
    _variations = {"cv": "CV "}

    def __post_init__(self):
        number("cv", self.cv, 0, open_=True)

    @property
    def _name(self):
        return self.column

    def _missing(self, table):
        return {self.column: read_numbers(column(table, self.column, "dose")).missing}

    def _read(self, table, context):
        values = column(table, self.column, "dose")
        mean = numbers(values)
        refuse_rows(values, mean <= 0, "is not positive", "Give doses, not their logs.")
        return MeasuredMeans(self.column, mean, self.cv)

    @classmethod
    def _words(cls, spec):
        stated = spec["exposure"]
        return {"Dose": stated["column"], "Errors": f"Berkson, CV {stated['cv']:g}"}

    @classmethod
    def _methods(cls, spec, treatment):
        return f"True doses were log-normal, with a CV of {spec['exposure']['cv']:g}."


class MeasuredMeans(Measured):
    scenario = "unshared-berkson"
    has_berkson_error = True
    normal_scale = "log"

    def __init__(self, name, mean, cv):
        self.name, self.reported = name, mean
        self.log_sd = np.full(mean.size, np.log1p(cv**2) ** 0.5)
        self.log_mean = np.log(mean) - self.log_sd**2 / 2

    def columns(self):
        """Serves saving and loading."""
        return {self.name: pd.Series(self.reported)}

    def latent(self):
        """Serves the likelihood estimators."""
        unshared = np.zeros(self.reported.size)
        return Latent(TrueExposure(self.log_mean, unshared, self.log_sd, log=True))

    def add_to_graph(self, priors, index):
        """Serves `sample`."""
        import pymc as pm

        pm.modelcontext(None).add_coord("uncertain_person", person_labels(index))
        error = pm.Normal("own_error", dims="uncertain_person")
        return pm.math.exp(self.log_mean + self.log_sd * error)

    def own_errors(self, draw):
        """Serves a posterior's checks and its true doses."""
        return OwnErrors(self.log_mean, self.log_sd, log=True)
