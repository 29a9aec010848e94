"""A model's person-level data as a group of a saved fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from berkson.models.binding import bind
from berkson.models.exposures import exposure_kind
from berkson.models.exposures.joint import all_columns
from berkson.models.families import FAMILIES
from berkson.models.formula.design import Terms
from berkson.models.missing_rows import Dropped
from berkson.models.problem import Observed, Problem
from berkson.models.specification import prior_from_fields

PERSON = "person"
_TERM = "design_column"


def people_dataset(problem: Problem) -> xr.Dataset:
    """Return the columns that the model uses, and its design matrices.

    The matrices are stored because building them again would evaluate formulas. A column's name
    may be any text, so it is an attribute of a numbered variable.
    """
    variables: dict[str, Any] = {
        "outcome": (PERSON, problem.outcome.values, {"column": problem.outcome_name})
    }
    variables |= _column_variables("family", problem.outcome.columns)
    variables |= _column_variables("exposure", all_columns(problem.measured, problem.further))
    coords = {}
    further = {f"terms{k}_": item for k, item in enumerate(problem.terms.items())}
    for prefix, (text, terms) in {"": (problem.formula, problem.design), **further}.items():
        dimension = prefix + _TERM
        variables[f"{prefix}design"] = ((PERSON, dimension), terms.covariates, {"formula": text})
        variables |= _column_variables(f"{prefix}covariate", terms.variables)
        coords[dimension] = np.array(terms.coefficients, object if terms.coefficients else str)
    index = problem.data.index
    variables["index"] = (PERSON, index.to_numpy(), {"names": list(index.names)})
    return xr.Dataset(variables, coords)


def _column_variables(role: str, columns: Mapping[str, pd.Series]) -> dict[str, Any]:
    variables = {}
    for j, (name, values) in enumerate(columns.items()):
        attrs: dict[str, Any] = {"column": name}
        if values.dtype == "category":
            attrs["categories"], values = values.cat.categories.tolist(), values.cat.codes
        variables[f"{role}_{j}"] = (PERSON, values.to_numpy(), attrs)
    return variables


def problem_from_people(people: xr.Dataset, spec: Mapping[str, Any]) -> Problem:
    """Rebuild the model that `people_dataset` was given."""
    names, labels = people["index"].attrs["names"], people["index"].to_numpy()
    if len(names) > 1:
        index = pd.MultiIndex.from_tuples(list(labels), names=names)
    else:
        index = pd.Index(labels, name=names[0], tupleize_cols=False)
    data = pd.DataFrame(_columns(people, "exposure")).set_axis(index)
    data.attrs["synthetic"] = spec["data"]["synthetic"]
    outcome = pd.Series(people["outcome"].to_numpy(), name=people["outcome"].attrs["column"])
    further: dict[str, Terms] = {}
    while f"{(prefix := f'terms{len(further)}_')}design" in people:
        further[people[f"{prefix}design"].attrs["formula"]] = _terms(people, prefix)
    # The saved labels have been merged already, if they were to be.
    reading = {**spec["reading"], "similar_labels": "distinct"}
    arguments = dict(spec.get("outcome", {}))
    observed = Observed(
        formula=spec["formula"],
        family=spec["family"],
        response=spec["response"],
        modifiers=spec.get("modifiers"),
        arguments=arguments,
        reading=reading,
        data=data,
        row_names=index,
        kept=None,
        dropped=Dropped(spec["data"]["dropped_rows"], spec["data"]["missing_by_column"]),
        outcome_name=str(outcome.name),
        outcome=FAMILIES[spec["family"]](
            {"outcome": outcome, **_columns(people, "family")},
            {**arguments, **reading, "case": None},
        ),
        design=_terms(people, ""),
        loaded=True,
    )
    stated = (spec, *spec.get("further", ()))
    exposures = [exposure_kind(each["exposure"]["kind"])._restore(each) for each in stated]
    priors = {name: prior_from_fields(fields) for name, fields in spec["priors"].items()}
    return bind(observed, exposures, priors, further)


def _terms(people: xr.Dataset, prefix: str) -> Terms:
    return Terms(
        tuple(people[prefix + _TERM].to_numpy().tolist()),
        np.ascontiguousarray(people[f"{prefix}design"]),
        _columns(people, f"{prefix}covariate"),
    )


def _columns(people: xr.Dataset, role: str) -> dict[str, pd.Series]:
    columns: dict[str, pd.Series] = {}
    for j in range(sum(str(name).startswith(f"{role}_") for name in people.data_vars)):
        stored = people[f"{role}_{j}"]
        values = stored.to_numpy()
        if "categories" in stored.attrs:
            values = pd.Categorical.from_codes(values, stored.attrs["categories"])
        columns[stored.attrs["column"]] = pd.Series(values)
    return columns
