"""The outcome families, one file each."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any

from berkson.data.errors import ModelError
from berkson.models.families.base import Family
from berkson.models.families.binomial import Bernoulli, Binomial
from berkson.models.families.cox import Cox
from berkson.models.families.gaussian import Gaussian
from berkson.models.families.matched import Matched
from berkson.models.families.multinomial import Multinomial
from berkson.models.families.poisson import Poisson
from berkson.models.options import Takes, one_of, require_column_name

DESIGNS = ("cohort", "case-control")
FAMILIES: dict[str, type[Family]] = {
    "bernoulli": Bernoulli,
    "binomial": Binomial,
    "poisson": Poisson,
    "gaussian": Gaussian,
    "cox": Cox,
    "matched": Matched,
    "multinomial": Multinomial,
}


def refuse_unknown_arguments(given: Iterable[str], others: Iterable[str]) -> None:
    """Raise a TypeError, as Python would, for a keyword that is no family's."""
    known = [name for kind in FAMILIES.values() for name in kind.arguments]
    for name in given:
        if name not in known:
            close = get_close_matches(name, [*known, *others], 1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise TypeError(f"Model got an unexpected keyword argument {name!r}.{hint}")


def column_arguments(family: str, arguments: Mapping[str, Any]) -> dict[str, str]:
    """Check the arguments given for a family, and return those that name columns."""
    if not isinstance(family, str) or family not in FAMILIES:
        raise ModelError(f"family={family!r} is not available. Choose from: {', '.join(FAMILIES)}.")
    own = FAMILIES[family].arguments
    _check_design(family, arguments.get("design"))
    for name in arguments:
        if name not in (*own, "design"):
            users = [f"family={key!r}" for key, kind in FAMILIES.items() if name in kind.arguments]
            raise ModelError(
                f"{name}= does not apply to family={family!r}. Leave it out, or use "
                f"{' or '.join(users)}."
            )
    columns = {}
    for name, option in own.items():
        is_column = option.takes == Takes.COLUMN
        if option.required and name not in arguments:
            what = "the name of a column" if is_column else option.help
            raise ModelError(f"family={family!r} needs {name}=, {what}.")
        if is_column and name in arguments:
            require_column_name(name, arguments[name])
            columns[name] = arguments[name]
    return columns


def _check_design(family: str, design: object) -> None:
    if design is not None and one_of("design", design, DESIGNS) not in FAMILIES[family].designs:
        users = [f"family={key!r}" for key, kind in FAMILIES.items() if design in kind.designs]
        raise ModelError(
            f"design={design!r} does not apply to family={family!r}. Leave it out, or use "
            f"{' or '.join(users)}."
        )
