"""Sample the PyMC model."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from berkson.fit.gene_environment.correction import Correction
from berkson.fit.gene_environment.tables import effect_names, effect_weights, error_rows
from berkson.fit.mcmc.diagnostics import convergence_doubts, summarise
from berkson.fit.mcmc.settings import Run, Sampler
from berkson.fit.mcmc.trace import Samples, draws_group
from berkson.models.gene_environment.alleles import FREQUENCY, GAIN, LOSS
from berkson.models.gene_environment.study import Study

_OF_ERRORS = ("allele_frequency", "allele_error", "error_covariance")
_KEPT = ("beta", "sigma", *_OF_ERRORS, "exposure_mean", "exposure_covariance")


def _run_nuts(fitted: tuple[Study, Correction], run: Run) -> Iterator[Samples]:
    from berkson.fit.mcmc.nuts import nuts_draws
    from berkson.models.gene_environment.graph import build_graph

    study, closed_form = fitted
    remedy = "Run again with a larger tune, and compare with method='correction'."
    yield nuts_draws(build_graph(study), run, _start(study, closed_form), remedy)


NUTS = Sampler("nuts", _run_nuts, "NUTS", draws=1000, tune=500, least_draws=2, least_tune=1)


def summarise_effects(study: Study, samples: Samples) -> tuple[Samples, pd.DataFrame]:
    """Return the variables that are reported, with any doubts about them, and their summary."""
    posterior = samples.posterior[[name for name in _KEPT if name in samples.posterior]]
    beta = posterior["beta"].to_numpy()
    flat = beta.reshape(*beta.shape[:2], -1) @ effect_weights(study).T
    effects = dict(zip(effect_names(study), np.moveaxis(flat, 2, 0), strict=True))
    rows = dict(effects)
    for name, (variable, place) in error_rows(study).items():
        rows[name] = posterior[variable][:, :, *place].to_numpy()
    for k, label in enumerate(study.labels):
        rows[f"sigma[{label}]"] = posterior["sigma"].to_numpy()[:, :, k]
    summary = summarise(draws_group(rows, {}))
    warnings = [*convergence_doubts(summary, effects, NUTS.remedy), *samples.warnings]
    return Samples(samples.groups | {"posterior": posterior}, warnings), summary


def _start(study: Study, closed_form: Correction) -> dict[str, np.ndarray]:
    """Start where the calls are believed: far from there, the genotypes could swap their lines."""
    values, known = np.clip(closed_form.genotyping.values, 0.005, 0.995), study.genotyping
    start: dict[str, np.ndarray] = {}
    if known.frequency is None:
        start["allele_frequency"] = values[FREQUENCY]
    if known.rates is None:
        start["allele_error"] = values[[GAIN, LOSS]] if known.separate else values[GAIN]
    return start
