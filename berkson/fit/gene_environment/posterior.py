"""Sample the PyMC model."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from berkson.fit.gene_environment.correction import Correction
from berkson.fit.gene_environment.tables import effect_names, effect_weights, error_rows
from berkson.fit.mcmc.chains import Run
from berkson.fit.mcmc.diagnostics import convergence_doubts, summarise
from berkson.fit.mcmc.nuts import nuts_draws
from berkson.models.gene_environment.alleles import FREQUENCY, GAIN, LOSS
from berkson.models.gene_environment.graph import build_graph
from berkson.models.gene_environment.study import Study

_KEPT = (
    "beta",
    "sigma",
    "allele_frequency",
    "allele_error",
    "error_covariance",
    "exposure_mean",
    "exposure_covariance",
)


def sample_posterior(
    study: Study, closed_form: Correction, run: Run
) -> tuple[xr.Dataset, xr.Dataset, pd.DataFrame, list[str]]:
    """Return the posterior, the sampler's statistics, the summary and any warnings."""
    posterior, stats = nuts_draws(build_graph(study), run, _start(study, closed_form))
    posterior = posterior[[name for name in _KEPT if name in posterior]]

    beta = posterior["beta"].to_numpy()
    flat = beta.reshape(*beta.shape[:2], -1) @ effect_weights(study).T
    effects = dict(zip(effect_names(study), np.moveaxis(flat, 2, 0), strict=True))
    rows = dict(effects)
    for name, (variable, place) in error_rows(study).items():
        rows[name] = posterior[variable][:, :, *place].to_numpy()
    for k, label in enumerate(study.labels):
        rows[f"sigma[{label}]"] = posterior["sigma"].to_numpy()[:, :, k]
    summary = summarise(xr.Dataset({name: (("chain", "draw"), row) for name, row in rows.items()}))

    warnings = convergence_doubts(summary, effects, "Run again with more draws.")
    if diverged := int(stats["diverging"].sum()):
        warnings.append(
            f"NUTS diverged in {diverged} draws, so it may have missed part of the posterior. Run "
            "again with a larger tune, and compare with method='correction'."
        )
    return posterior, stats, summary, warnings


def _start(study: Study, closed_form: Correction) -> dict[str, Any]:
    """Start where the calls are believed: far from there, the genotypes could swap their lines."""
    values, known = np.clip(closed_form.genotyping.values, 0.005, 0.995), study.genotyping
    start: dict[str, Any] = {}
    if known.frequency is None:
        start["allele_frequency"] = values[FREQUENCY]
    if known.rates is None:
        start["allele_error"] = values[[GAIN, LOSS]] if known.separate else values[GAIN]
    return start
