"""Take a binary outcome out of a column."""

import numpy as np
import pandas as pd

from berkson.data.cells import as_text, by_row, distinct
from berkson.data.columns import (
    STRAY_ROWS,
    listed,
    refuse_missing,
    refuse_rows,
    refuse_spreadsheet_errors,
)
from berkson.data.errors import DataError
from berkson.data.labels import label_key
from berkson.data.spelled_numbers import read_numbers

# Keyed by `label_key`. Excel translates TRUE and FALSE when it exports.
OUTCOME_WORDS = {
    **dict.fromkeys(("yes", "y", "true", "t", "case"), 1.0),
    **dict.fromkeys(("no", "n", "false", "f", "control", "noncase", "non-case"), 0.0),
    **dict.fromkeys(("ja", "oui", "si", "wahr", "vrai", "verdadero"), 1.0),
    **dict.fromkeys(("nein", "non", "falsch", "faux", "falso"), 0.0),
}


def binary(values: pd.Series, case: object = None) -> np.ndarray:
    """Return an outcome as floats: 1 for a case, 0 otherwise.

    `case` is the value that marks a case, for a coding that does not explain itself.
    """
    read = read_numbers(values)
    refuse_missing(values, read.missing)
    if case is None and np.all((read.values == 0) | (read.values == 1)):
        return read.values
    refuse_spreadsheet_errors(values)
    codes, cells = distinct(values)
    keys = [label_key(as_text(cell)) for cell in cells]
    if case is None:
        words = by_row([OUTCOME_WORDS.get(key, np.nan) for key in keys], codes, np.nan)
        outcome = np.where(np.isnan(read.values), words, read.values)
        remedy = f"Code cases as 1 and everyone else as 0. {STRAY_ROWS}"
        if len(set(keys)) == 2:
            remedy = (
                f"Its values are {listed(sorted(map(as_text, cells)))}: say which marks a case "
                "with case= in bk.Model (--case), or code cases as 1 and everyone else as 0."
            )
        refuse_rows(values, (outcome != 0) & (outcome != 1), "is not a binary outcome", remedy)
        return outcome

    case_key = label_key(as_text(case))
    if case_key not in keys:
        raise DataError(
            f"Column {values.name!r} has no cases: {case!r}, given as case= (--case), is not among "
            f"its values, {listed(list(cells))}. Give one of those."
        )
    kinds, names = pd.factorize(np.array(keys, object))
    kind = kinds[codes]
    is_case = kind == list(names).index(case_key)
    commonest_other = np.bincount(kind[~is_case], minlength=1).argmax()
    refuse_rows(
        values,
        ~is_case & (kind != commonest_other),
        "is not a binary outcome",
        f"Use one value for cases and one for everyone else. {STRAY_ROWS}",
    )
    return is_case.astype(float)
