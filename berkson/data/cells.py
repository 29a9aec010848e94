"""What any cell says, whatever its column is for."""

import unicodedata

import numpy as np
import pandas as pd

# Spaces of every width, and the invisible padding that exports leave.
BLANKS = " \t\r\n\v\f\0\xa0\u2007\u2009\u200b\u202f\u3000\ufeff"
# Letter case counts: Nan is a province. The last two are the marks of SAS and Stata.
MISSING_MARK = (
    r"(?:|NA|na|N/A|n/a|N\.A\.|n\.a\.|NaN|nan|NAN|NULL|null|<NA>|#N/A|#NULL!|\.|\.[A-Za-z_])"
)
UNCALCULATED = "#UNCALCULATED!"  # stands for a worksheet's formula that has no saved value
# What spreadsheets show in a cell that failed, in any language: #REF!, #¡VALOR!, #NV, Err:502.
SPREADSHEET_ERROR = r"#[¡¿]?[^\W\d][\w/.]*[!?]|#(?:NV|[^\W\d]/\w|GETTING_DATA|##+)|Err:[0-9]{3}"


def as_text(cell: object) -> str:
    """Spell a cell in one way: trimmed, with accents composed, and 12.0 as 12."""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    text = cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else str(cell)
    text = text.encode(errors="backslashreplace").decode()
    return unicodedata.normalize("NFC", text).strip(BLANKS)


def distinct(values: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Return each row's index into the distinct cells, or -1 for a null, and those cells."""
    try:
        return pd.factorize(values)
    except (TypeError, NotImplementedError):  # cells that hold lists
        return pd.factorize(values.astype(object).map(str, na_action="ignore"))


def by_row(of_cells: object, codes: np.ndarray, of_null: object) -> np.ndarray:
    """Spread what is known of each distinct cell over the rows."""
    return np.append(np.asarray(of_cells, dtype=type(of_null)), np.array([of_null]))[codes]


def is_numeric(values: pd.Series) -> bool:
    """Whether a column holds real numbers or Booleans by its very type."""
    return values.dtype.kind in "biuf"


def without_accents(text: str) -> str:
    """Fold letter case, letter width and the accents of alphabetic scripts."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not "\u0300" <= letter <= "\u036f")
