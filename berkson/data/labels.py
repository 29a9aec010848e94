"""Take labels out of a column: strata, and the categories of a covariate."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from berkson.data.cells import MISSING_MARK, as_text, by_row, distinct, is_numeric, without_accents
from berkson.data.columns import listed, refuse_missing, refuse_rows, refuse_spreadsheet_errors

SIMILAR_LABELS = ("error", "merge", "distinct")

_MISSING = re.compile(MISSING_MARK)
_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_UNDECODED = re.compile(r"\\x[89a-f][0-9a-f]")
_UNSEEN = re.compile(r"</?[a-z]+>|&nbsp;|\*\*|\x1b\[[0-9;]*m|[\s\x00-\x1f\u200b-\u200f\ufeff]")


def label_key(label: str) -> str:
    """Return what labels share if they differ only as slips of typing do."""
    return re.sub(r"\.0*$", "", _UNSEEN.sub("", without_accents(label)))


def missing_labels(values: pd.Series, *, places: bool) -> np.ndarray:
    """Say which rows have no label."""
    codes, cells = distinct(values)
    return by_row(_are_missing([as_text(cell) for cell in cells], places), codes, True)


def _are_missing(texts: list[str], places: bool) -> list[bool]:
    """NA is a name among the names of places and among two-letter codes, and missing elsewhere."""
    others = [text for text in texts if not _MISSING.fullmatch(text)]
    if places:
        named = not all(_NUMBER.fullmatch(text) for text in others)
    else:
        named = bool(others) and all(re.fullmatch("[A-Z]{2}", text) for text in others)
    return [bool(_MISSING.fullmatch(text)) and not (named and text == "NA") for text in texts]


def labels(
    values: pd.Series, *, places: bool, similar: str = "error"
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return each row's index into the sorted labels, and those labels as text.

    `places` is True for strata. `similar` is one of `SIMILAR_LABELS`.
    """
    codes, cells = distinct(values)
    texts = [as_text(cell) for cell in cells]
    refuse_missing(values, by_row(_are_missing(texts, places), codes, True))
    refuse_spreadsheet_errors(values)
    refuse_rows(
        values,
        by_row([bool(_UNDECODED.search(text)) for text in texts], codes, False),
        "has labels in an unknown encoding",
        "Save the file as UTF-8, or name its encoding with encoding= in bk.read_table "
        "(--encoding), such as cp1251 (Cyrillic), cp932 (Japanese), gbk (Chinese) or cp949.",
    )
    if similar != "distinct" and not is_numeric(values):
        usual = _usual_spellings(texts, np.bincount(codes, minlength=len(texts)))
        odd = [text != spelling for text, spelling in zip(texts, usual, strict=True)]
        if similar == "error" and any(odd):
            meant = list(dict.fromkeys(np.array(usual, object)[odd]))
            refuse_rows(
                values,
                by_row(odd, codes, False),
                f"has labels that differ from {listed(meant)} only by letter case, spaces, "
                "accents, markup or a final point",
                "Correct them, or give similar_labels='merge' or 'distinct' in bk.Model "
                "(--similar-labels).",
            )
        texts = usual
    levels = sorted(set(texts))
    if isinstance(values.dtype, pd.CategoricalDtype):
        rank = {as_text(level): i for i, level in enumerate(values.cat.categories)}
        levels.sort(key=lambda level: rank.get(level, len(rank)))
    elif all(_NUMBER.fullmatch(level) for level in levels):
        levels.sort(key=float)
    position = {level: i for i, level in enumerate(levels)}
    return np.array([position[text] for text in texts], np.int64)[codes], tuple(levels)


def _usual_spellings(texts: list[str], counts: np.ndarray) -> list[str]:
    """Return, for each label, the commonest of the labels that resemble it."""
    keys = [label_key(text) for text in texts]
    groups: dict[str, dict[str, int]] = defaultdict(lambda: defaultdict(int))
    for key, text, count in zip(keys, texts, counts.tolist(), strict=True):
        groups[key][text] += count
    usual = {key: max(sorted(group), key=group.__getitem__) for key, group in groups.items()}
    return [usual[key] for key in keys]
