"""The outcome families, one file each."""

from collections.abc import Mapping
from typing import Any

from berkson.data.errors import ModelError
from berkson.models.families.base import Family
from berkson.models.families.binomial import Bernoulli, Binomial
from berkson.models.families.cox import Cox
from berkson.models.families.gaussian import Gaussian
from berkson.models.families.matched import Matched
from berkson.models.families.multinomial import Multinomial
from berkson.models.families.poisson import Poisson

FAMILIES: dict[str, type[Family]] = {
    "bernoulli": Bernoulli,
    "binomial": Binomial,
    "poisson": Poisson,
    "gaussian": Gaussian,
    "cox": Cox,
    "matched": Matched,
    "multinomial": Multinomial,
}


def column_arguments(family: str, arguments: Mapping[str, Any]) -> dict[str, str]:
    """Check the arguments given for a family, and return those that name columns."""
    if not isinstance(family, str) or family not in FAMILIES:
        raise ModelError(f"family={family!r} is not available. Choose from: {', '.join(FAMILIES)}.")
    kind = FAMILIES[family]
    for name in arguments:
        users = [key for key, k in FAMILIES.items() if name in k.required + k.optional + k.options]
        if family not in users:
            raise ModelError(
                f"{name}= does not apply to family={family!r}. Leave it out, or use "
                f"{' or '.join(f'family={user!r}' for user in users)}."
            )
    for name in kind.required:
        if name not in arguments:
            raise ModelError(f"family={family!r} needs {name}=, the name of a column.")
    names = {name: arguments[name] for name in kind.required + kind.optional if name in arguments}
    for name, value in names.items():
        if not isinstance(value, str):
            raise ModelError(f"{name} must be a column's name, not a {type(value).__name__}.")
    return names
