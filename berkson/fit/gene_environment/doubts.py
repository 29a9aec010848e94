"""Reasons not to trust a gene-environment fit, from its data and from a bootstrap."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtrc, fdtrc

from berkson.data.errors import DataError
from berkson.fit.gene_environment.correction import Correction, correct
from berkson.fit.gene_environment.genotyping import call_chances
from berkson.fit.gene_environment.tables import effect_names, effect_weights
from berkson.fit.inference.bootstrap import Replicate, Units, bootstrap
from berkson.models.gene_environment.alleles import GAIN, LOSS, NO_CALL
from berkson.models.gene_environment.study import People, Study

# Strict, so that sound studies are seldom warned about.
_LEVEL = 0.001
_FEWEST_PER_COEFFICIENT, _FEWEST_FOR_ERRORS = 10, 30
# Beyond this relative standard error, dividing by an estimate is far from linear.
_LARGEST_RELATIVE_SD = 0.2
FEWEST_RESAMPLES = 20
_LARGEST_RATIO, _MOST_FAILED = 1.2, 0.01


def assumption_doubts(study: Study, fit: Correction) -> list[str]:
    """Return the assumptions that the data contradict. Both methods rest on them."""
    found = []
    people, known, names = study.people, study.genotyping, study.exposures.names
    first, misread = people.calls[:, 0], fit.genotyping.values[[GAIN, LOSS]].any()
    counts = np.bincount(first, minlength=3)
    expected = first.size * call_chances(fit.genotyping.values)[:, NO_CALL]
    fitted = known.frequency is None or (known.rates is None and known.separate)
    if misread and chdtrc(2 - fitted, np.sum((counts - expected) ** 2 / expected)) < _LEVEL:
        given = "" if known.frequency is None else ", allele_frequency and the allele it refers to"
        found.append(
            "The calls do not fit Hardy-Weinberg proportions, on which the correction rests: "
            f"{', '.join(study.labels)} number {counts.tolist()}, against about "
            f"{expected.round().astype(int).tolist()}. Check for mixed populations, the coding of "
            f"the genotypes{given}."
        )

    if misread or fit.error_covariance.value.any():
        classes = np.eye(3)[first, 1:]
        for name, values in zip(names, people.measured.T, strict=True):
            if _explains(classes, values, about_zero=False) < _LEVEL / len(names):
                found.append(
                    f"The mean of {name!r} differs between genotypes, but the correction takes "
                    "genotype and exposure to be independent. The estimates may be biased."
                )

    for i in np.flatnonzero(study.exposures.noisy):
        true, readings = people.true[people.validated, i], people.readings[:, :, i]
        errors = people.measured[people.validated, i] - true
        if _explains(true[:, None], errors, about_zero=True) < _LEVEL / len(names):
            found.append(
                f"In the validation sample the error of {names[i]!r} is not centred on 0, or "
                "depends on the true value. It is not classical, so the correction is biased. "
                "Calibrate the readings first."
            )
        shifts = [each[~np.isnan(each)] for each in (readings[:, 1:] - readings[:, :1]).T]
        tests = [_explains(np.zeros((each.size, 0)), each, about_zero=True) for each in shifts]
        if tests and min(tests) < _LEVEL / len(names) / len(tests):
            found.append(
                f"The replicates of {names[i]!r} differ in their means, which would be mistaken "
                "for random error. Remove the shift between occasions first."
            )
    return found


def _explains(predictors: np.ndarray, values: np.ndarray, *, about_zero: bool) -> float:
    """Return the F test's p-value for a regression, against a mean of 0 or any constant mean."""
    size = predictors.shape[1] + 1
    if values.size <= size or not values.any():
        return 1.0
    design = np.column_stack([np.ones(values.size), predictors - predictors.mean(axis=0)])
    total = np.sum((values - (0 if about_zero else values.mean())) ** 2)
    left = max(np.sum((values - design @ np.linalg.lstsq(design, values)[0]) ** 2), 1e-30 * total)
    tested, spare = size - (not about_zero), values.size - size
    return float(fdtrc(tested, spare, max(total - left, 0) / tested / (left / spare)))


def interval_doubts(study: Study, fit: Correction) -> list[str]:
    """Return the reasons why the closed form's large-sample intervals may mislead."""
    found, record = [], study.record
    remedy = "Use method='sample', or check with bootstrap=1000."
    fewest = _FEWEST_PER_COEFFICIENT * len(study.coefficients)
    for label, count in record["by_genotype"].items():
        if count < fewest:
            found.append(
                f"Only {count} people are called {label}, too few for large-sample intervals and "
                f"tests. {remedy}"
            )
    informative = np.count_nonzero(study.people.validated | (study.people.occasions > 1))
    if study.exposures.covariance is None and informative < _FEWEST_FOR_ERRORS:
        found.append(
            f"Only {informative} people have replicates or true values, too few for large-sample "
            f"intervals. {remedy}"
        )
    if fit.reliability.sd > _LARGEST_RELATIVE_SD * fit.reliability.value:
        found.append(
            "The correction for exposure error is unstable: it divides by the true share of the "
            f"exposures' variance, which is {fit.reliability.value:.2g} with standard error "
            f"{fit.reliability.sd:.2g}. The intervals are unreliable. {remedy}"
        )
    if np.any(fit.unmixing.sd.diagonal() > _LARGEST_RELATIVE_SD * fit.unmixing.value.diagonal()):
        found.append(
            "The correction for misread alleles is unstable: the data say too little about how "
            f"many of the calls in each class are wrong. The intervals are unreliable. {remedy}"
        )
    if study.genotyping.rates is None and not fit.genotyping.values[[GAIN, LOSS]].all():
        found.append(
            f"An allele error rate is estimated as 0 from {record['genotyped_twice']:,} people "
            "genotyped twice, and the intervals take that as certain. Use method='sample', or "
            "give a plausible rate as allele_error= to see what it would change."
        )
    return found


def check_by_bootstrap(
    study: Study, summary: pd.DataFrame, resamples: int, seed: int, progressbar: bool
) -> tuple[xr.Dataset, list[str], list[str]]:
    """Repeat every step on resampled people. Return the trace's group, notes and warnings."""
    names, weights = effect_names(study), effect_weights(study)
    # In the order of their values, so that a seed's samples do not depend on the order of rows.
    keys = np.column_stack([array.reshape(len(array), -1) for array in study.people])
    order = np.lexsort(keys.T)

    def refit(rows: np.ndarray) -> Replicate:
        sample = study._replace(people=People(*(array[order[rows]] for array in study.people)))
        try:
            return Replicate("ok", weights @ correct(sample).corrected.value.ravel())
        except DataError:
            return Replicate("correction failed")

    people, rng = Units.single_rows("people", np.zeros(order.size)), np.random.default_rng(seed)
    replicates = bootstrap(names, refit, people, resamples, rng, progressbar)
    draws, failed = replicates.values, int(replicates.failed.sum())
    done, sd = len(draws) - failed, pd.DataFrame(draws, columns=names).std()
    ratio = sd / summary["sd"][names]
    notes, warnings = [], replicates.interruption()
    if failed > _MOST_FAILED * len(draws):
        warnings.append(
            f"The correction failed in {failed:,} of {len(draws):,} bootstrap resamples, "
            "so these data barely support it, and the intervals may be far too narrow."
        )
    if done > 1:
        notes.append(
            f"Bootstrap standard errors, from {done:,} resamples, are {ratio.min():.2f} to "
            f"{ratio.max():.2f} times those shown."
        )
        gap = np.abs(np.log(ratio))
        # The log of an SD from B normal draws has a standard error of 1 / sqrt(2 B).
        if gap.max() > np.log(_LARGEST_RATIO) + 3 / np.sqrt(2 * done):
            warnings.append(
                f"The bootstrap standard error of {gap.idxmax()} is {ratio[gap.idxmax()]:.2f} "
                "times the formula's, so the intervals are unreliable. Use method='sample'."
            )
    group = xr.Dataset(
        {
            "estimates": (("resample", "parameter"), draws),
            "sd": ("parameter", sd.to_numpy()),
            "sd_ratio": ("parameter", ratio.to_numpy()),
        },
        {"parameter": names},
    )
    return group, notes, warnings
