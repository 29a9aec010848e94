"""The ReceptorModel: species, sources and an optional health outcome."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from berkson.data.columns import require_table
from berkson.data.errors import ModelError
from berkson.data.file_rows import row_names
from berkson.data.fingerprint import fingerprint
from berkson.data.labels import SIMILAR_LABELS
from berkson.models.dimensions import person_labels
from berkson.models.display import assumptions_html, outside_mathjax
from berkson.models.formula.parse import parse_formula
from berkson.models.priors.distributions import Prior
from berkson.models.receptor.arrays import GAUSSIAN, NO_OUTCOME, POISSON
from berkson.models.receptor.description import describe
from berkson.models.receptor.health import Health, incomplete_days, read_health
from berkson.models.receptor.identifiability import free_entries, require_identified
from berkson.models.receptor.problem import ReceptorProblem
from berkson.models.receptor.species import concentrations, species_names
from berkson.models.receptor.working_scale import complete_priors, prior_arrays, standardise
from berkson.models.specification import aligned

if TYPE_CHECKING:
    import pymc as pm

_FAMILIES = {None: NO_OUTCOME, "gaussian": GAUSSIAN, "poisson": POISSON}


class ReceptorModel:
    """Pollution sources seen only as a mixture, and their health effects (Park et al. 2015).

    A day's concentrations are ``mu + contribution @ profile`` plus independent normal errors. Its
    outcome depends on ``contribution @ effect`` and on the covariates. Fit it with `sample`.

    Parameters
    ----------
    data : pandas.DataFrame
        One row a day. An index of dates labels the days in the results.
    species : list of str
        The columns of concentrations, all in one unit. Missing values are allowed.
    zeros : dict
        For each source, by a name of your choice, the species that it does not emit. With q
        sources each needs at least q - 1.
    formula : str, optional
        ``"outcome ~ covariates"``, as in `Model`. The sources are not part of it.
    family : {"gaussian", "poisson"}, optional
        The outcome's distribution. Needed with a formula.
    priors : dict, optional
        Priors for ``"profile"``, ``"sigma2"``, ``"mu"``, ``"effect"`` and ``"beta"``, on the scale
        of the standardised data.
    missing : {"error", "drop"}, default "error"
        What to do with days that lack the outcome or a covariate.
    similar_labels : {"error", "merge", "distinct"}, default "error"
        As in `Model`.

    Raises
    ------
    DataError
        If the data cannot be used.
    ModelError
        If the specification is invalid, or the zeros do not identify the sources.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        *,
        species: Collection[str],
        zeros: Mapping[str, Collection[str]],
        formula: str | None = None,
        family: str | None = None,
        priors: Mapping[str, Prior] | None = None,
        missing: str = "error",
        similar_labels: str = "error",
    ) -> None:
        require_table(data)
        for name, value, choices in (
            ("family", family, (None,) if formula is None else ("gaussian", "poisson")),
            ("missing", missing, ("error", "drop")),
            ("similar_labels", similar_labels, SIMILAR_LABELS),
        ):
            if value not in choices:
                options = (
                    " or ".join(map(repr, choices)) if choices[0] else "left out with no formula"
                )
                raise ModelError(f"{name} must be {options}, not {value!r}.")
        names = species_names(species, data)
        free = free_entries(zeros, names)
        require_identified(free, tuple(zeros), names)
        priors = complete_priors(priors, _FAMILIES[family])

        table, labels = data.set_axis(row_names(data)), _day_labels(data.index)
        health = Health(np.zeros(len(table)), (), np.empty((len(table), 0)))
        outcome = None
        if formula is not None and family is not None:
            outcome, terms = parse_formula(formula, data)
            keep = ~incomplete_days(outcome, terms, table, missing)
            table, labels = table.iloc[keep], labels[keep]
            health = read_health(outcome, terms, table, family, names, similar_labels)
        values = concentrations(table, names)
        days, scales = standardise(values, free, health, _FAMILIES[family])
        observed = [*values[np.argsort(names)], health.outcome]
        counts: dict[str, int | str] = {
            "days": len(table),
            "species": len(names),
            "missing_concentrations": int(np.isnan(values).sum()),
            "dropped_rows": len(data) - len(table),
            "sha256": fingerprint(map(pd.Series, observed)),
            "synthetic": bool(data.attrs.get("synthetic", False)),
        }
        self._bound = ReceptorProblem(
            formula=formula,
            family=family,
            outcome=outcome,
            species=names,
            sources=tuple(zeros),
            coefficients=health.coefficients,
            day_labels=labels,
            free=free,
            days=days,
            scales=scales,
            priors=priors,
            prior_arrays=prior_arrays(priors, days),
            counts=counts,
        )

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of each parameter, defaults included."""
        return dict(self._bound.priors)

    def to_pymc(self, *, centered: bool = True) -> "pm.Model":
        """Build the model in PyMC.

        Parameters
        ----------
        centered : bool, default True
            True keeps each day's contributions, as `custom_steps.receptor_steps` needs. False
            gives the same posterior with them integrated out, which suits NUTS.

        Returns
        -------
        pymc.Model
            Its free variables are on the standardised scale. ``profile``, ``effect`` and the other
            results are deterministic variables in the data's units.
        """
        from berkson.models.receptor.graph import build_graph

        return build_graph(self._bound, centered)

    def __repr__(self) -> str:
        return "\n".join(["berkson ReceptorModel", *aligned(describe(self._bound)["assumptions"])])

    def _repr_html_(self) -> str:
        lines = describe(self._bound)["assumptions"]
        return outside_mathjax(assumptions_html("berkson ReceptorModel", lines))


def receptor_problem_of(model: object) -> ReceptorProblem:
    """Return a ReceptorModel as its samplers take it. `sample` sends all but a Model here."""
    if not isinstance(model, ReceptorModel):
        raise ModelError(
            "The first argument must be a bk.Model or a bk.ReceptorModel, not a "
            f"{type(model).__name__}."
        )
    return model._bound


def _day_labels(index: pd.Index) -> np.ndarray:
    if isinstance(index, pd.DatetimeIndex) and index.is_unique and not index.hasnans:
        return index.tz_localize(None).to_numpy()
    return person_labels(index)
