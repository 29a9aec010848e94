"""Read genotypes written as 0/1/2, as AA/Aa/aa, or as bases."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from berkson.data.cells import as_text, by_row, distinct
from berkson.data.columns import listed, refuse_rows
from berkson.data.errors import DataError, ModelError
from berkson.data.labels import missing_labels
from berkson.data.spelled_numbers import read_numbers
from berkson.models.gene_environment.alleles import NO_CALL

_COUNT = re.compile(r"([012])(?:[.,]0+)?")
_PAIR = re.compile(r"([A-Za-z]) ?[/|:]? ?([A-Za-z])")
_REMEDY = (
    "Write every genotype in one way: 0/1/2, AA/Aa/aa, or two bases such as AG or A/G. If a cell "
    "marks a failed call, list it in missing_values= of bk.read_table."
)


class Genotypes(NamedTuple):
    """Calls as counts of one allele."""

    calls: np.ndarray  # (person, 2); a person's only call comes first, and then NO_CALL
    labels: tuple[str, ...]  # of 0, 1 and 2 copies
    alleles: tuple[str, str]  # the other allele, then the one counted
    guessed: bool  # whether the counted allele was picked for being the rarer


def missing_calls(values: pd.Series) -> np.ndarray:
    """Say which rows have no call. NA is missing even among other pairs of letters."""
    return read_numbers(values).missing | missing_labels(values, places=False)


def read_genotypes(columns: list[pd.Series], allele: str | None) -> Genotypes:
    """Read one or two columns of calls, in which everyone has at least one."""
    cells = [_texts(values) for values in columns]
    texts = Counter(np.concatenate(cells).tolist())
    del texts[""]
    as_counts, as_pairs = (
        sum(n for text, n in texts.items() if pattern.fullmatch(text))
        for pattern in (_COUNT, _PAIR)
    )
    pattern = _COUNT if as_counts >= as_pairs else _PAIR
    parts = {text: found.groups() for text in texts if (found := pattern.fullmatch(text))}
    for values, column in zip(columns, cells, strict=True):
        unread = ~np.isin(column, ["", *parts])
        refuse_rows(values, unread, "has cells that cannot be read as genotypes", _REMEDY)

    if pattern is _COUNT:
        if allele is not None:
            raise ModelError("Genotypes written 0/1/2 count an allele already. Leave out allele=.")
        copies = {text: int(count) for text, (count,) in parts.items()}
        labels, alleles, guessed = ("0", "1", "2"), ("other", "counted"), False
    else:
        letters: Counter[str] = Counter()
        for text, pair in parts.items():
            for letter in pair:
                letters[letter] += texts[text]
        two = [letter for letter, _ in letters.most_common(2)]
        strays = [text for text, pair in parts.items() if not set(pair) <= set(two)]
        for values, column in zip(columns, cells, strict=True):
            problem = f"has alleles other than {listed(two)}"
            remedy = f"The model has two alleles, and letter case counts. {_REMEDY}"
            refuse_rows(values, np.isin(column, strays), problem, remedy)
        alleles, guessed = _order(letters, allele, columns[0].name)
        other, counted = alleles
        copies = {text: pair.count(counted) for text, pair in parts.items()}
        labels = (2 * other, "".join(sorted(alleles)), 2 * counted)

    calls = np.full((cells[0].size, 2), NO_CALL)
    for j, column in enumerate(cells):
        for text, count in copies.items():
            calls[column == text, j] = count
    second_only = calls[:, 0] == NO_CALL
    calls[second_only] = calls[second_only, ::-1]
    return Genotypes(calls, labels, alleles, guessed)


def _texts(values: pd.Series) -> np.ndarray:
    codes, cells = distinct(values)
    texts = by_row([as_text(cell) for cell in cells], codes, "")
    return np.where(missing_calls(values), "", texts)


def _order(letters: Counter[str], allele: str | None, name: object) -> tuple[tuple[str, str], bool]:
    """Return the other allele and the counted one, and whether rarity decided which is which."""
    if len(letters) < 2:
        raise DataError(
            f"Everyone has the same genotype in column {name!r}, so two of the three genotype "
            "classes are empty. Check that it is the right column."
        )
    first, second = sorted(letters)
    guessed = allele is None and first.lower() != second
    if allele is None:
        allele = min(first, second, key=letters.__getitem__) if guessed else first
    if allele not in (first, second):
        raise ModelError(f"allele must be {first!r} or {second!r}, as in the data, not {allele!r}.")
    return (second if allele == first else first, allele), guessed
