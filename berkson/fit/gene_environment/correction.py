"""The closed-form correction of least squares, and the covariance of the result.

Coefficients are (1 + exposures, genotype) arrays. In large samples the crude ones are the true ones
mixed across genotypes by misreading and shrunk across exposures by error, so both can be undone.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from berkson.data.errors import DataError
from berkson.fit.gene_environment.genotyping import GenotypingFit, fit_genotyping, slopes
from berkson.models.gene_environment.alleles import (
    FREQUENCY,
    GAIN,
    LOSS,
    hardy_weinberg,
    misreading,
)
from berkson.models.gene_environment.study import Study

_SINGULAR = 1e-8


class Estimate(NamedTuple):
    """An array of estimates, and what each person adds to their errors.

    Summing products of influences over people is the delta method, with every covariance
    between the ingredients included: they all come from the same people.
    """

    value: np.ndarray
    influence: np.ndarray  # (person, *value.shape)

    @property
    def covariance(self) -> np.ndarray:
        """The covariance of the flattened estimates."""
        flat = self.influence.reshape(len(self.influence), -1)
        return flat.T @ flat

    @property
    def sd(self) -> np.ndarray:
        """The standard errors."""
        return np.sqrt(np.sum(self.influence**2, axis=0))


class Correction(NamedTuple):
    """The corrected coefficients and their ingredients."""

    corrected: Estimate
    crude: Estimate
    genotyping: GenotypingFit
    unmixing: Estimate
    error_covariance: Estimate  # of one reading
    reliability: Estimate  # true share of the variance, in the exposures' worst combination
    true_sd: np.ndarray


def unmixing(values: np.ndarray) -> np.ndarray:
    """Return the inverse of P(true genotype | call), which has a row for each call."""
    joint = np.array(misreading(values[GAIN], values[LOSS])) * hardy_weinberg(values[FREQUENCY])
    return np.linalg.inv(joint / joint.sum(axis=1, keepdims=True))


def correct(study: Study) -> Correction:
    """Fit by least squares within each called genotype, and undo the errors."""
    people = study.people
    measured, n = people.measured, people.outcome.size
    crude = _least_squares(study, measured)

    genotyping = fit_genotyping(people.calls, study.genotyping)
    by_calls = genotyping.influence[people.calls[:, 0], people.calls[:, 1]]
    weights = Estimate(
        unmixing(genotyping.values),
        np.einsum("stk,nk->nst", slopes(unmixing, genotyping.values), by_calls),
    )
    unmixed = crude.value @ weights.value.T
    d_unmixed = crude.influence @ weights.value.T + crude.value @ weights.influence.mT

    # A name that starts with d_ is the influence on what follows.
    mean = measured.mean(axis=0)
    centred = measured - mean
    total = centred.T @ centred / (n - 1)
    d_total = (centred[:, :, None] * centred[:, None, :] - total) / n
    one_reading, share = _error_covariance(study), 1 / people.occasions
    error = one_reading.value * share.mean()
    d_error = one_reading.influence * share.mean() + np.multiply.outer(
        (share - share.mean()) / n, one_reading.value
    )

    error_shares, combinations = eigh(error, total)
    worst, reliability = combinations[:, -1], 1 - error_shares[-1]
    if reliability < _SINGULAR:
        name = study.exposures.names[np.argmax(np.abs(worst) * np.sqrt(total.diagonal()))]
        raise DataError(
            f"The exposure error is too large to invert: its variance is {error_shares[-1]:.0%} of "
            f"all the variance in {name!r}, or in a combination of it with other exposures, so no "
            "true variation is left. Check the units, and that error_covariance holds variances "
            "or that the replicates measure the same thing."
        )
    d_reliability = (error_shares[-1] * d_total - d_error) @ worst @ worst

    inverse = np.linalg.inv(total - error)
    # The slopes are inverse @ total @ unmixed; this is what that adds to them.
    added = inverse @ error @ unmixed[1:]
    d_added = inverse @ (
        error @ d_unmixed[:, 1:] + d_error @ (unmixed[1:] + added) - d_total @ added
    )
    # Each line turns about the exposures' means.
    turn = np.vstack([-mean, np.eye(mean.size)])
    influence = d_unmixed + turn @ d_added
    influence[:, 0] -= centred @ added / n
    return Correction(
        Estimate(unmixed + turn @ added, influence),
        crude,
        genotyping,
        weights,
        one_reading,
        Estimate(np.array(reliability), d_reliability),
        np.sqrt((total - error).diagonal()),
    )


def _least_squares(study: Study, measured: np.ndarray) -> Estimate:
    """Fit each called genotype, with the influence of leaving each person out (HC3).

    Misread genotypes make the residual variance depend on the exposures.
    """
    people, size = study.people, measured.shape[1] + 1
    value, influence = np.zeros((size, 3)), np.zeros((len(measured), size, 3))
    for genotype, label in enumerate(study.labels):
        rows = np.flatnonzero(people.calls[:, 0] == genotype)
        which = f"genotype class {label!r} of column {study.genotype_columns[0]!r}"
        if rows.size <= size:
            state = f"has only {rows.size}" if rows.size else "is empty"
            raise DataError(
                f"The {which} {state}, but its own intercept and slopes need at least {size + 1} "
                "people. Check the column's coding. A variant this rare needs a larger study."
            )
        values, outcome = measured[rows], people.outcome[rows]
        centre, width = values.mean(axis=0), np.ptp(values, axis=0)
        flat = width <= 1e-12 * np.abs(centre)
        if flat.any():
            raise DataError(
                f"Everyone in the {which} has the same {study.exposures.names[flat.argmax()]!r}, "
                "so its slope cannot be estimated. Check that it is the right column."
            )
        design = np.column_stack([np.ones(rows.size), (values - centre) / width])
        left, singular, right = np.linalg.svd(design, full_matrices=False)
        leverage = np.sum(left**2, axis=1)
        if singular[-1] < 1e-6 * singular[0] or leverage.max() > 1 - _SINGULAR:
            raise DataError(
                f"In the {which}, one exposure follows from the others or varies in only one "
                "person, so the slopes cannot be estimated. Leave it out."
            )
        residuals = outcome - left @ (left.T @ outcome)
        if np.ptp(residuals) <= 1e-12 * np.abs(outcome).max():
            raise DataError(
                f"In the {which}, the outcome is constant or follows exactly from the exposures. "
                "Check that they are the right columns."
            )
        to_units = np.diag(np.append(1, 1 / width))
        to_units[0, 1:] = -centre / width
        solver = (left / singular) @ right @ to_units.T
        value[:, genotype] = outcome @ solver
        influence[rows, :, genotype] = solver * (residuals / (1 - leverage))[:, None]
    return Estimate(value, influence)


def _error_covariance(study: Study) -> Estimate:
    """Pool the scatter of readings about the true value, or else about the person's mean."""
    known, noisy = study.exposures.covariance, study.exposures.noisy
    if known is not None:
        return Estimate(known, np.zeros((study.people.outcome.size, *known.shape)))
    scatter, freedom = study.people.error_scatter(noisy)
    if np.count_nonzero(freedom) <= noisy.sum():
        raise DataError(
            f"The exposures' errors cannot be estimated: {np.count_nonzero(freedom)} people have "
            "replicates or true values. Give replicate columns, as in exposures={'x': ['x1', "
            "'x2']}, a validation column in true=, or error_covariance= (0 for no error)."
        )
    value = scatter.sum(axis=0) / freedom.sum()
    same = noisy & (value.diagonal() <= 1e-20 * study.people.measured.var(axis=0))
    if same.any():
        raise DataError(
            f"The readings of {study.exposures.names[same.argmax()]!r} never differ from its "
            "replicates or true values. Check for a copied column, or name it in exact=."
        )
    return Estimate(value, (scatter - np.multiply.outer(freedom, value)) / freedom.sum())
