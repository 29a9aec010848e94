"""A model's person-level data as a group of a saved fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from berkson.models.design import Design
from berkson.models.model import Model

PERSON = "person"
_TERM = "design_column"


def people_dataset(model: Model) -> xr.Dataset:
    """Return the columns that the model uses, and its design matrix.

    The matrix is stored because building it again would evaluate the formula. A column's name may
    be any text, so it is an attribute of a numbered variable.
    """
    design = model._design
    variables: dict[str, Any] = {
        "outcome": (PERSON, design.outcome, {"column": design.outcome_name}),
        "design": ((PERSON, _TERM), design.covariates),
    }
    for role, columns in (("covariate", design.variables), ("exposure", model._exposure_columns())):
        for j, (name, values) in enumerate(columns.items()):
            attrs: dict[str, Any] = {"column": name}
            if values.dtype == "category":
                attrs["categories"], values = values.cat.categories.tolist(), values.cat.codes
            variables[f"{role}_{j}"] = (PERSON, values.to_numpy(), attrs)
    index = model._data.index
    variables["index"] = (PERSON, index.to_numpy(), {"names": list(index.names)})
    return xr.Dataset(variables, {_TERM: np.array(design.coefficients, object)})


def model_from_people(people: xr.Dataset, spec: Mapping[str, Any]) -> Model:
    """Rebuild the model that `people_dataset` was given."""
    names, labels = people["index"].attrs["names"], people["index"].to_numpy()
    if len(names) > 1:
        index = pd.MultiIndex.from_tuples(list(labels), names=names)
    else:
        index = pd.Index(labels, name=names[0], tupleize_cols=False)
    data = pd.DataFrame(_columns(people, "exposure")).set_axis(index)
    data.attrs["synthetic"] = spec["data"]["synthetic"]
    design = Design(
        people["outcome"].attrs["column"],
        people["outcome"].to_numpy(),
        tuple(people[_TERM].to_numpy().tolist()),
        np.ascontiguousarray(people["design"]),
        _columns(people, "covariate"),
    )
    return Model._restore(spec, data, design)


def _columns(people: xr.Dataset, role: str) -> dict[str, pd.Series]:
    columns: dict[str, pd.Series] = {}
    for j in range(sum(str(name).startswith(f"{role}_") for name in people.data_vars)):
        stored = people[f"{role}_{j}"]
        values = stored.to_numpy()
        if "categories" in stored.attrs:
            values = pd.Categorical.from_codes(values, stored.attrs["categories"])
        columns[stored.attrs["column"]] = pd.Series(values)
    return columns
