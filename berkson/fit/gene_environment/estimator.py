"""Gene-environment interaction with misread genotypes and mismeasured exposures."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from berkson.data.errors import ModelError
from berkson.fit.gene_environment import tables
from berkson.fit.gene_environment.correction import Correction, correct
from berkson.fit.gene_environment.doubts import (
    FEWEST_RESAMPLES,
    assumption_doubts,
    check_by_bootstrap,
    interval_doubts,
)
from berkson.fit.gene_environment.posterior import NUTS, summarise_effects
from berkson.fit.mcmc.driver import sample_until
from berkson.fit.mcmc.settings import Run
from berkson.fit.result import Fit, announce
from berkson.models.gene_environment.description import describe
from berkson.models.gene_environment.statement import state_exposures, state_genotyping
from berkson.models.gene_environment.study import Study, read_study
from berkson.models.options import one_of, whole_number


def gene_environment(
    data: pd.DataFrame,
    *,
    outcome: str,
    genotype: str | Sequence[str],
    exposures: str | Sequence[str] | Mapping[str, str | Sequence[str]],
    allele: str | None = None,
    allele_error: str | float | tuple[float, float] = "equal",
    allele_frequency: float | None = None,
    true: str | Mapping[str, str] | None = None,
    exact: str | Sequence[str] | None = None,
    error_covariance: ArrayLike | None = None,
    missing: str = "error",
    method: str = "correction",
    bootstrap: int = 0,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    cores: int | None = None,
    seed: int | None = None,
    progressbar: bool = True,
) -> Fit:
    """Estimate an intercept and slopes for each genotype, allowing for errors of both kinds.

    The outcome is linear in the true exposures within each of three true genotypes. Alleles are
    misread independently, and the exposures have classical errors that may be correlated.

    Parameters
    ----------
    data : pandas.DataFrame
        One row a person.
    outcome : str
        The column of a continuous outcome.
    genotype : str or list of two str
        The column of calls, written 0/1/2, AA/Aa/aa, or as bases such as AG or A/G. A second
        column holds second calls, and is empty for people genotyped once.
    exposures : str, list of str, or dict
        The exposures' columns. A dict gives each exposure a name and a list of replicate columns,
        one for each occasion. People may miss whole occasions.
    allele : str, optional
        The allele that is counted, if genotypes are letters. The default is the capital in
        AA/Aa/aa, and otherwise the rarer.
    allele_error : {"equal", "separate"}, float or pair of float, default "equal"
        The chance that one allele is misread. "equal" estimates one rate from people genotyped
        twice; "separate" estimates two, and needs `allele_frequency`. A number is a known rate. A
        pair is the chance that the other allele is read as the counted one, then the reverse.
    allele_frequency : float, optional
        The true frequency of the counted allele, if it is known.
    true : str or dict, optional
        For each exposure with error, a column of true values that is filled in for a validation
        sample.
    exact : str or list of str, optional
        The exposures that have no error.
    error_covariance : array-like or pandas.DataFrame, optional
        The known covariance matrix of one reading's errors, for the exposures not in `exact`.
        For one exposure, its error variance. 0 means no error. By default it is estimated from
        the replicates and true values.
    missing : {"error", "drop"}, default "error"
        What to do with rows that lack a value that the model needs.
    method : {"correction", "sample"}, default "correction"
        The closed-form correction of least squares, or the posterior of the PyMC model.
    bootstrap : int, default 0
        For "correction": resamples with which to check the standard errors.
    draws, tune, chains, cores : int, optional
        For "sample": as in `sample`. The defaults are 1,000 draws after 500 of warm-up, in each of
        4 chains.
    seed : int, optional
        Makes the bootstrap or the draws reproducible.
    progressbar : bool, default True
        Show progress in a terminal or notebook.

    Returns
    -------
    Fit
        The summary has rows such as ``Intercept[aa]``, ``x[aa]`` and the contrast ``x[Aa - aa]``,
        then the estimated error parameters. The trace has the groups ``estimates``, ``crude``,
        ``test_of_interaction`` and ``exposures``, and ``bootstrap`` or ``posterior`` if asked for.

    Raises
    ------
    DataError
        If the data cannot be used, a genotype class is empty, or an error is too large to invert.
    ModelError
        If the specification is invalid.

    Warns
    -----
    FitWarning
        If the data contradict an assumption, or the intervals or the chains are unreliable.
    """
    one_of("method", method, ("correction", "sample"))
    if bootstrap := whole_number("bootstrap", bootstrap, 0):
        whole_number("bootstrap", bootstrap, FEWEST_RESAMPLES)
    if method == "sample" and bootstrap:
        raise ModelError("bootstrap checks method='correction'. Leave it out when sampling.")
    if method != "sample" and any(each is not None for each in (draws, tune, chains, cores)):
        raise ModelError("draws, tune, chains and cores are for method='sample'. Leave them out.")
    run = NUTS.checked_run(draws, tune, 4 if chains is None else chains, cores, seed, progressbar)
    study = read_study(
        data,
        outcome,
        genotype,
        allele,
        state_genotyping(allele_error, allele_frequency),
        state_exposures(exposures, true, exact, error_covariance),
        missing,
    )
    closed_form = correct(study)
    if method == "sample":
        return announce(_sampled(study, closed_form, run))
    return announce(_corrected(study, closed_form, bootstrap, run))


def _corrected(study: Study, closed_form: Correction, resamples: int, run: Run) -> Fit:
    summary, corrected = tables.correction_summary(study, closed_form), closed_form.corrected
    groups = _groups(study, closed_form, corrected.value, corrected.covariance)
    settings: dict[str, str | int] = {"method": "correction", "bootstrap": resamples}
    notes = [f"Test of interaction (any slope differs between genotypes): {_test(groups)}."]
    warnings = assumption_doubts(study, closed_form) + interval_doubts(study, closed_form)
    if resamples:
        groups["bootstrap"], remarks, doubts = check_by_bootstrap(
            study, summary, resamples, run.seed, run.progressbar
        )
        notes, warnings, settings["seed"] = notes + remarks, warnings + doubts, run.seed
    return Fit(
        method="gene_environment",
        title="gene-environment interaction, closed-form correction",
        summary=summary,
        trace=xr.DataTree.from_dict(groups),
        specification=describe(study, _headline(study, summary), None),
        settings=settings,
        warnings=warnings,
        notes=notes,
        complete=not resamples or groups["bootstrap"].sizes["resample"] == resamples,
    )


def _sampled(study: Study, closed_form: Correction, run: Run) -> Fit:
    from berkson.models.gene_environment.graph import PRIORS

    sampling = NUTS.run((study, closed_form), run)
    result = sample_until(sampling, run, partial(summarise_effects, study))
    beta = np.concatenate(result.samples.posterior["beta"].to_numpy())
    covariance = np.cov(beta.reshape(len(beta), -1), rowvar=False, ddof=int(len(beta) > 1))
    groups = _groups(study, closed_form, beta.mean(axis=0), covariance)
    fields = result.fit_fields("gene-environment interaction, posterior from NUTS", method="sample")
    fields["trace"] = xr.DataTree.from_dict(result.samples.groups | groups)
    fields["warnings"] += assumption_doubts(study, closed_form)
    fields["notes"] = [
        f"Test of interaction, from the posterior mean and covariance: {_test(groups)}."
    ]
    specification = describe(study, _headline(study, result.summary), PRIORS)
    return Fit(method="gene_environment", specification=specification, **fields)


def _groups(
    study: Study, closed_form: Correction, value: np.ndarray, covariance: np.ndarray
) -> dict[str, xr.Dataset]:
    """Return the parts of the trace that both methods give."""
    crude = closed_form.crude
    return {
        "estimates": tables.estimates_group(study, value, covariance),
        "crude": tables.estimates_group(study, crude.value, crude.covariance),
        "test_of_interaction": tables.interaction_test(study, value, covariance),
        "exposures": tables.exposures_group(study, closed_form),
    }


def _test(groups: dict[str, xr.Dataset]) -> str:
    test = groups["test_of_interaction"]
    statistic, df, p_value = (test[name].item() for name in ("statistic", "df", "p_value"))
    chance = f"p = {p_value:.2g}" if p_value > 1e-12 else "p < 1e-12"
    return f"chi-squared {statistic:.1f} on {df} degrees of freedom, {chance}"


def _headline(study: Study, summary: pd.DataFrame) -> list[str]:
    """Print the coefficients, the slopes' contrasts with the first genotype, and the alleles."""
    effects, size = tables.effect_names(study), 3 * len(study.coefficients)
    contrasts = [name for k, name in enumerate(effects[size + 3 :]) if k % 3 < 2]
    alleles = [name for name in summary.index[2 * size :] if name.startswith("allele_")]
    return effects[:size] + contrasts + alleles
