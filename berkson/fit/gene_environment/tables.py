"""Rows of the summary, groups of the trace, and the test of interaction."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtrc, expit, logit, ndtri

from berkson.fit.gene_environment.correction import Correction, Estimate
from berkson.fit.inference.wald import summary_rows
from berkson.models.gene_environment.alleles import FREQUENCY, GAIN, LOSS
from berkson.models.gene_environment.study import Study

Z = float(ndtri(0.975))
_PAIRS = ((1, 0), (2, 0), (2, 1))
_CONTRASTS = np.array([np.eye(3)[high] - np.eye(3)[low] for high, low in _PAIRS])


def effect_names(study: Study) -> list[str]:
    """Return the names of the coefficients, then of their differences between genotypes."""
    contrasts = [f"{study.labels[high]} - {study.labels[low]}" for high, low in _PAIRS]
    return [
        f"{name}[{label}]"
        for labels in (study.labels, contrasts)
        for name in study.coefficients
        for label in labels
    ]


def effect_weights(study: Study) -> np.ndarray:
    """Return the matrix that takes flattened coefficients to the rows of `effect_names`."""
    each = np.eye(len(study.coefficients))
    return np.vstack([np.kron(each, np.eye(3)), np.kron(each, _CONTRASTS)])


def error_rows(study: Study) -> dict[str, tuple[str, tuple[int, ...]]]:
    """Return each estimated error parameter's row, with its variable and its place in that."""
    rows: dict[str, tuple[str, tuple[int, ...]]] = {}
    known, exposures = study.genotyping, study.exposures
    if known.frequency is None:
        rows["allele_frequency"] = "allele_frequency", ()
    if known.rates is None and known.separate:
        for k, label in enumerate(study.rate_labels):
            rows[f"allele_error[{label}]"] = "allele_error", (k,)
    elif known.rates is None:
        rows["allele_error"] = "allele_error", ()
    if exposures.covariance is None:
        noisy, names = np.flatnonzero(exposures.noisy).tolist(), exposures.names
        for k, i in enumerate(noisy):
            for j in noisy[k:]:
                rows[f"error_covariance[{names[i]}, {names[j]}]"] = "error_covariance", (i, j)
    return rows


def _wald(estimate: np.ndarray, sd: np.ndarray) -> np.ndarray:
    return np.stack([estimate, sd, estimate, estimate - Z * sd, estimate + Z * sd], axis=-1)


def effect_summary(study: Study, coefficients: Estimate) -> pd.DataFrame:
    """Return the coefficients and contrasts, with Wald intervals."""
    weights = effect_weights(study)
    sd = np.sqrt(np.diag(weights @ coefficients.covariance @ weights.T))
    estimate = weights @ coefficients.value.ravel()
    return summary_rows(effect_names(study), estimate, sd, estimate - Z * sd, estimate + Z * sd)


def correction_summary(study: Study, fit: Correction) -> pd.DataFrame:
    """Return every row. Intervals are on the logit scale for chances, and the log for variances."""
    effects, rows = effect_summary(study, fit.corrected), {}
    for name, (variable, place) in error_rows(study).items():
        if variable == "error_covariance":
            value, sd = fit.error_covariance.value[place], fit.error_covariance.sd[place]
            row = _wald(value, sd)
            if place[0] == place[1]:
                row[3:] = value * np.exp(np.array([-Z, Z]) * sd / value)
        else:
            k = FREQUENCY if variable == "allele_frequency" else LOSS if place == (1,) else GAIN
            value, sd = fit.genotyping.values[k], np.sqrt(fit.genotyping.covariance[k, k])
            row = np.array([0, np.nan, 0, 0, np.nan])  # a rate of 0 has no standard error
            if value:
                row = _wald(value, sd)
                row[3:] = expit(logit(value) + np.array([-Z, Z]) * sd / (value * (1 - value)))
        rows[name] = row
    values = np.vstack([effects.to_numpy(), *rows.values()])
    return pd.DataFrame(values, [*effects.index, *rows], effects.columns)


def estimates_group(study: Study, value: np.ndarray, covariance: np.ndarray) -> xr.Dataset:
    """Return the coefficients and their covariance for a trace."""
    names = effect_names(study)[: value.size]
    return xr.Dataset(
        {
            "beta": (("coefficient", "genotype"), value),
            "covariance": (("row", "column"), covariance),
        },
        {
            "coefficient": study.coefficients,
            "genotype": list(study.labels),
            "row": names,
            "column": names,
        },
    )


def exposures_group(study: Study, fit: Correction) -> xr.Dataset:
    """Return where the true exposures lie: 2 SD about the mean, within the bulk of the readings."""
    measured = study.people.measured
    mean, (low, high) = measured.mean(axis=0), np.quantile(measured, [0.01, 0.99], axis=0)
    values = {
        "mean": mean,
        "true_sd": fit.true_sd,
        "reliability": fit.true_sd**2 / measured.var(axis=0, ddof=1),
        "low": np.maximum(mean - 2 * fit.true_sd, low),
        "high": np.minimum(mean + 2 * fit.true_sd, high),
    }
    variables = {name: ("exposure", each) for name, each in values.items()}
    return xr.Dataset(variables, {"exposure": study.exposures.names})


def interaction_test(study: Study, value: np.ndarray, covariance: np.ndarray) -> xr.Dataset:
    """Return Wald tests that slopes are the same in all genotypes: jointly, and by exposure."""
    slopes = np.eye(len(value))[1:]

    def test(which: np.ndarray) -> tuple[float, int, float]:
        weights = np.kron(which, _CONTRASTS[:2])
        variance = weights @ covariance @ weights.T
        sd = np.sqrt(variance.diagonal())
        z = weights @ value.ravel() / sd
        statistic = float(z @ np.linalg.pinv(variance / np.outer(sd, sd)) @ z)
        return statistic, z.size, float(chdtrc(z.size, statistic))

    statistic, df, p_value = test(slopes)
    each = np.array([test(row[None]) for row in slopes])
    return xr.Dataset(
        {
            "statistic": statistic,
            "df": df,
            "p_value": p_value,
            "statistic_by_exposure": ("exposure", each[:, 0]),
            "p_value_by_exposure": ("exposure", each[:, 2]),
        },
        {"exposure": study.exposures.names},
    )
