"""Leave out of a fit whatever could single out a person. docs/saving.md gives the rule."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from copy import copy
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from berkson.data.cells import as_text
from berkson.fit.record import LOWER_NOT_REACHED, FitRecord
from berkson.fit.storage.people import PERSON
from berkson.models.problem import Problem

WITHHELD = "withheld"  # in place of a label, and as an entry of a specification or a trace's attrs

_FEWEST_PEOPLE = 3  # the mean and variance of two give both
_FEW_ROWS, _MANY_LABELS = 5, 10
_MOST_PERIODS = 50  # of one person's follow-up
_PERSON = "subj|subject|person|patient|participant|individual|worker"
_NAMES_PEOPLE = re.compile(rf"(p|pat|study)?[_. ]?id|({_PERSON})[_. ]?(id|n[or]|num|number)?", re.I)
_LEVEL = re.compile(r"\[(?:[TSHD]\.)?(.*?)\](?=:|$)")  # in a coefficient's name, under any contrast
_GROUP_DIMENSIONS = ("stratum", "group")  # how their names end
_GROUP_ROW = re.compile(r"\w*(?:mu|sigma2|rho|shared_error)\[(.*)\]", re.DOTALL)


class Revealing(NamedTuple):
    """The names that may stand for one or two people."""

    labels: set[str]  # of strata, and of groups that share an error
    coefficients: set[str]

    def in_rows(self, rows: Iterable[object]) -> np.ndarray:
        """Say which parameters, named as in a summary, are theirs."""
        names = "|".join(map(re.escape, self.coefficients)) or "(?!)"
        coefficient = re.compile(rf"(?<!\w)(?:{names})")

        def reveals(row: str) -> bool:
            of_group = _GROUP_ROW.fullmatch(row)
            return of_group[1] in self.labels if of_group else bool(coefficient.search(row))

        return np.array([reveals(str(row)) for row in rows], bool)

    def censored(self, text: str) -> str:
        """Return a warning or a note without them."""
        for name in self.coefficients:
            text = text.replace(name, WITHHELD).replace(repr(name)[1:-1], WITHHELD)
        spellings = {each for label in self.labels for each in (label, repr(label)[1:-1])}
        for label in filter(text.__contains__, spellings):
            name = re.escape(label)  # in brackets, in quotes, or before its figure
            places = rf"(?<=[\['\"]){name}(?=[\]'\"])|(?<= ){name}(?= \([0-9.]+%\))"
            text = re.sub(places, WITHHELD, text)
        return text


def revealing(problem: Problem) -> Revealing:
    """Find them among the model's strata, error groups and categories."""
    found = Revealing(set(), set())
    for each in problem.exposures:
        for name in filter(None, map(each.exposure._arguments().get, _GROUP_DIMENSIONS)):
            labels = _revealing_labels(name, each.measured.columns()[name], problem)
            found.labels.update(map(as_text, labels))
    for terms in (problem.design, *problem.terms.values()):
        by_term: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
        for name, column in zip(terms.coefficients, terms.covariates.T, strict=True):
            if "[" in name:
                by_term[re.sub(r"\[.*?\]", "", name)][name] = np.flatnonzero(column)
        for members in by_term.values():
            found.coefficients.update(_too_small(members, problem))
        # A contrast's column may cover everyone, and still bear one person's label.
        for variable, values in terms.variables.items():
            if levels := [name for name in terms.coefficients if variable in name and "[" in name]:
                hidden = set(map(str, _revealing_labels(variable, values, problem)))
                found.coefficients.update(n for n in levels if hidden & set(_LEVEL.findall(n)))
    return found


def _revealing_labels(name: str, values: pd.Series, problem: Problem) -> list[Any]:
    members = values.groupby(values, observed=True).indices
    return list(members) if _NAMES_PEOPLE.fullmatch(name) else _too_small(members, problem)


def _too_small(members: Mapping[Any, np.ndarray], problem: Problem) -> list[Any]:
    """Return those of a column's labels, given with their rows, that may be a person's."""
    outcome = problem.outcome
    cases = outcome.case_counts(outcome.values).sum(axis=0) * (not outcome.additive)
    unit, sizes = outcome.sizes()
    # Survival in discrete time has a yes-or-no row for each period, and no second case in a person.
    has_periods = outcome.binary and all(
        cases[rows].sum() <= 1 and rows.size <= _MOST_PERIODS for rows in members.values()
    )
    has_split_rows = unit != "people" or "entry" in outcome.columns or has_periods
    small, personal = [], 0
    for label, rows in members.items():
        people = sizes[rows].sum() if unit == "people" else rows.size  # at most
        if (events := cases[rows].sum()) >= _FEWEST_PEOPLE and people < _FEWEST_PEOPLE:
            continue
        if people < _FEWEST_PEOPLE:
            small.append(label)
        one_exposure = np.unique(problem.reported[rows]).size <= 1
        personal += people < _FEW_ROWS or one_exposure or (has_split_rows and events <= 1)
    # Nothing says which rows are one person's, so a column of identifiers is known by its look.
    return list(members) if len(members) >= _MANY_LABELS and personal > len(members) / 2 else small


def _revealing_by_counts(fit: FitRecord) -> Revealing:
    """Judge a fit that an earlier release saved without its data, and so all labels together."""
    counts = fit._specification.get("data", {})
    labels = set(fit._specification.get("correlation", {}).get("stratum", ()))
    for node in fit.trace.subtree:
        for name, index in node.indexes.items():
            labels.update(index if str(name).endswith(_GROUP_DIMENSIONS) else ())
    rows = counts.get("rows", counts.get("people", np.inf))
    personal = counts.get("strata_of_one") or rows < _FEW_ROWS * len(labels)
    return Revealing(labels if personal and WITHHELD not in fit._specification else set(), set())


def shareable[F: FitRecord](fit: F) -> F:
    """Return a copy of a fit as a default save, a checkpoint or a report may hold it."""
    hidden = revealing(fit._problem) if fit._problem else _revealing_by_counts(fit)
    shared = copy(fit)
    shared.trace = _trace_without(fit.trace, hidden)
    if count := len(hidden.labels) + len(hidden.coefficients):
        note = (
            f"The names and estimates of {count:,} strata, groups or categories are left out, as "
            "each could single out a person. A fit saved with person_level=True keeps them."
        )
        shared._summary = fit._summary[~hidden.in_rows(fit._summary.index)]
        shared._specification = _specification_without(fit.specification, hidden)
        shared.warnings = tuple(map(hidden.censored, fit.warnings))
        shared.notes = tuple(dict.fromkeys([*map(hidden.censored, fit.notes), note]))
    return shared


def _trace_without(trace: xr.DataTree, hidden: Revealing) -> xr.DataTree:
    groups: dict[str, xr.Dataset] = {}
    for node in trace.copy().subtree:  # a copy has no parent, so its paths start at "/"
        dataset = node.to_dataset(inherit=False)
        if PERSON in dataset.dims:
            dataset = dataset.drop_dims(PERSON)
            if not dataset.data_vars and node.is_leaf and not node.is_root:
                continue
        for name, index in dataset.indexes.items():
            of_groups = str(name).endswith(_GROUP_DIMENSIONS)
            cut = index.isin(hidden.labels) if of_groups else hidden.in_rows(index)
            if cut.any():
                dataset = dataset.isel({name: ~cut})
                groups.get("/", dataset).attrs[WITHHELD] = 1
        groups[node.path] = dataset
    rows = groups["/"].attrs.pop(LOWER_NOT_REACHED, ())
    if kept := list(compress(rows, ~hidden.in_rows(rows))):
        groups["/"].attrs[LOWER_NOT_REACHED] = kept
    return xr.DataTree.from_dict(groups)


def _specification_without(spec: dict[str, Any], hidden: Revealing) -> dict[str, Any]:
    spec[WITHHELD] = {"labels": len(hidden.labels), "coefficients": len(hidden.coefficients)}
    priors = zip(spec["priors"].items(), hidden.in_rows(spec["priors"]), strict=True)
    spec["priors"] = dict(entry for entry, cut in priors if not cut)
    if "correlation" in spec and hidden.labels:
        table = pd.DataFrame(spec["correlation"])
        cut = table["stratum"].isin(hidden.labels)
        if cut.any():  # one entry keeps the range that is printed
            table.loc[len(table)] = [WITHHELD, table["low"][cut].min(), table["high"][cut].max()]
        spec["correlation"] = table.drop(cut.index[cut]).to_dict("list")
        if isinstance(stated := spec["exposure"]["correlation"], dict):
            kept = spec["correlation"]["stratum"]
            spec["exposure"]["correlation"] = {key: stated[key] for key in kept if key in stated}
    return spec
