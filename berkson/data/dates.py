"""Recognise a column of dates, which is neither an amount nor a set of categories."""

import re

import numpy as np
import pandas as pd

from berkson.data.cells import MISSING_MARK, as_text, distinct, is_numeric, without_accents

_DAY, _MONTH, _YEAR = "(0[1-9]|[12][0-9]|3[01])", "(0[1-9]|1[012])", "(18|19|20)[0-9]{2}"
_ANY_DAY, _ANY_YEAR = f"({_DAY}|[1-9])", f"({_YEAR}|[0-9]{{2}})"
# In English, French, German, Italian, Portuguese and Spanish.
_NAME = "(jan|ene|gen|fe[bv]|ma[rgiy]|a[pbv]r|ju[nli]|giu|lug|a[uo]g|aou|ago|se[pt]|o[ckut]t|nov"
_NAME += "|de[cz]|dic)[a-z]{0,7}"
_GAP, _CLOCK = "([-/., ]*| de )", "[0-9]{1,2}:[0-9]{2}"
_LAYOUTS = (
    f"{_YEAR}[-/.年년] ?{_ANY_DAY}[-/.月월] ?{_ANY_DAY}[.日일]?",
    f"{_ANY_DAY}[-/.] ?{_ANY_DAY}[-/.] ?{_YEAR}",
    f"{_DAY}[-.]{_DAY}[-.][0-9]{{2}}|{_ANY_DAY}/{_ANY_DAY}/[0-9]{{2}}",  # but 1.2.10 is a code
    f"({_ANY_DAY}(st|nd|rd|th)?{_GAP})?{_NAME}{_GAP}{_ANY_YEAR}",
    f"{_NAME}{_GAP}{_ANY_DAY}(st|nd|rd|th)?{_GAP}{_ANY_YEAR}",
    f"{_YEAR}{_GAP}{_NAME}{_GAP}{_ANY_DAY}",
)
_SPELLED = re.compile(f"([a-z]+,? )?({'|'.join(_LAYOUTS)})([t :,]+{_CLOCK}.*)?|{_CLOCK}:.*")
# A column of numbers has lost the leading 0 of its days or months.
_EIGHT_DIGITS = re.compile(
    f"{_YEAR}{_MONTH}{_DAY}|({_ANY_DAY}{_MONTH}|({_MONTH}|[1-9]){_DAY}){_YEAR}"
)
_SIX_DIGITS = re.compile(f"({_DAY}{_MONTH}|{_MONTH}{_DAY})[0-9]{{2}}|[0-9]{{2}}{_MONTH}{_DAY}")
_LEAST_AS_NUMBER, _CELLS_JUDGED, _FEWEST_DIGIT_DATES = 1_011_800, 200, 3


def holds_dates(values: pd.Series) -> bool:
    """Whether a column holds dates or times, by its type or by the look of most of its values."""
    if values.dtype.kind in "mM":
        return True
    if is_numeric(values) and not np.any(values.array >= _LEAST_AS_NUMBER):
        return False
    texts = [without_accents(as_text(cell)) for cell in distinct(values)[1][:_CELLS_JUDGED]]
    texts = [text for text in texts if not re.fullmatch(MISSING_MARK, text)]
    patterns = [_SPELLED]
    # Few amounts look like dates by chance, unless they have only six digits.
    if len(texts) >= _FEWEST_DIGIT_DATES:
        patterns.append(_EIGHT_DIGITS)
        if any(text.startswith("0") for text in texts):
            patterns.append(_SIX_DIGITS)
    matches = (sum(bool(pattern.fullmatch(text)) for text in texts) for pattern in patterns)
    return max(matches) > 0.75 * len(texts)
