"""The command line's options that state a model."""

import argparse
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import berkson as bk
from berkson.cli import files as cli_files
from berkson.data.errors import DataError, ModelError
from berkson.models.exposures import EXPOSURES, exposure_kind
from berkson.models.options import Option, Takes

if TYPE_CHECKING:
    from berkson.models.exposures.base import Exposure

_PRIORS = {"tn": "TruncatedNormal", "ln": "LogNormal", "normal": "Normal", "jeffreys": "Jeffreys"}
_NUMBERED = re.compile(r"(.*?)([0-9]+)([^0-9]*):\1([0-9]+)\3")


def flag(name: str) -> str:
    """Return the option that sets an argument."""
    return "--" + name.replace("_", "-")


def add_model_options(parser: argparse.ArgumentParser) -> None:
    """Add the cohort's file, and every option that says how to read and model it."""
    from berkson.models.families import DESIGNS, FAMILIES
    from berkson.models.responses import RESPONSES

    parser.add_argument("file", help="the data, one row a person or a cell of a table")
    group = parser.add_argument_group("model")
    add = group.add_argument
    add("--formula", required=True, help="outcome and covariates: 'thyroiditis ~ female'")
    add("--family", choices=list(FAMILIES), default="bernoulli", help="(default: bernoulli)")
    add(
        "--response",
        choices=list(RESPONSES),
        help="(default: err for doses; linear for --classical, --berkson and gaussian)",
    )
    add("--modifiers", metavar="TERMS", help="covariates that modify the effect: 'female + age'")
    add("--design", choices=DESIGNS, help="how people were sampled (default: as a cohort)")
    _add_options(group, _family_options())
    add(
        "--theta-prior",
        type=_prior,
        action="append",
        metavar="PRIOR",
        help="tn:MU,SD, ln:MEAN,SD, jeffreys (the default) or jeffreys:UPPER. compare sets one "
        "prior beside jeffreys, or uses exactly those given if the option is repeated",
    )
    add(
        "--slope-prior",
        type=_prior,
        action="append",
        metavar="PRIOR",
        help="for a linear response: normal:MU,SD, tn:MU,SD or ln:MEAN,SD (default: vague)",
    )
    _add_exposure_options(parser)
    cli_files.add_reading_options(parser)


def _family_options() -> dict[str, Mapping[str, Option]]:
    from berkson.models.families import FAMILIES

    return {name: family.arguments for name, family in FAMILIES.items()}


def _exposure_kinds() -> "dict[str, type[Exposure]]":
    """Return each kind of exposure that has options, by the one that chooses it."""
    kinds = map(exposure_kind, EXPOSURES)
    return {next(iter(kind._options)): kind for kind in kinds if kind._options}


def _add_exposure_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("exposure (give one)")
    one = group.add_mutually_exclusive_group(required=True)
    errors = {}
    for name, kind in _exposure_kinds().items():
        errors[flag(name)] = options = dict(kind._options)
        first = options.pop(name)
        _add_option(one, name, first, first.help)
    _add_options(parser.add_argument_group("errors"), errors)


def _add_options(group: Any, by_user: Mapping[str, Mapping[str, Option]]) -> None:
    """Add each option once, with what it means to each family or exposure that has it."""
    for name, option in {k: v for own in by_user.values() for k, v in own.items()}.items():
        meanings: dict[str, list[str]] = {}
        for user, own in by_user.items():
            if name in own:
                meanings.setdefault(own[name].help, []).append(user)
        if option.help:
            text = "; ".join(f"{', '.join(users)}: {words}" for words, users in meanings.items())
            _add_option(group, name, option, text)


def _add_option(group: Any, name: str, option: Option, text: str) -> None:
    if option.takes == Takes.NOTHING:
        group.add_argument(flag(name), action="store_true", default=None, help=text)
        return
    if option.takes == Takes.OPTIONAL_COLUMN:
        group.add_argument(flag(name), nargs="?", const=True, metavar=Takes.COLUMN.value, help=text)
        return
    parsers = {
        Takes.NUMBER: float,
        Takes.NUMBER_OR_COLUMN: _number_or_column,
        Takes.RANGE: _value_or_range,
    }
    group.add_argument(
        flag(name),
        type=parsers.get(option.takes, str),
        choices=option.choices,
        metavar=None if option.choices else option.takes.value,
        help=text,
    )


def _number_or_column(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text.strip()


def _value_or_range(text: str) -> Any:
    values = tuple(_number_or_column(part) for part in text.split(","))
    return values[0] if len(values) == 1 else values


def _prior(text: str) -> Any:
    kind, _, values = text.lower().partition(":")
    try:
        parameters = [float(value) for value in values.split(",")] if values else []
        return getattr(bk.priors, _PRIORS[kind])(*parameters)
    except ModelError as error:
        raise argparse.ArgumentTypeError(str(error)) from error
    except (KeyError, TypeError, ValueError) as error:
        raise argparse.ArgumentTypeError(
            f"{text!r} is none of tn:MU,SD, ln:MEAN,SD, normal:MU,SD, jeffreys and jeffreys:UPPER"
        ) from error


def stated_priors(args: argparse.Namespace) -> list[Any]:
    """Return the priors given for theta or the slope."""
    return args.theta_prior or args.slope_prior or []


def model(args: argparse.Namespace) -> "bk.Model":
    """Read the file and return the model that the options state."""
    kinds = _exposure_kinds()
    given = {name: value for name, value in vars(args).items() if value is not None}
    chosen = next(name for name in kinds if name in given)
    for name in sorted(given):
        users = [user for user, kind in kinds.items() if name in kind._options]
        if users and chosen not in users:
            others = " or ".join(map(flag, users))
            raise ModelError(f"{flag(name)} goes with {others}, not with {flag(chosen)}.")
    for name, option in kinds[chosen]._options.items():
        if option.required and name not in given:
            raise ModelError(f"{flag(chosen)} needs {flag(name)}. {option.remedy}".strip())
    table = cli_files.cohort(args)
    priors = {"theta": args.theta_prior, "slope": args.slope_prior}
    options = ["family", "response", "modifiers", "design"]
    options += [name for own in _family_options().values() for name in own]
    return bk.Model(
        args.formula,
        table,
        _exposure(kinds[chosen], args, table),
        priors={name: stated[0] for name, stated in priors.items() if stated},
        **{name: getattr(args, name) for name in options} | cli_files.model_options(args),
    )


def _exposure(kind: Any, args: argparse.Namespace, table: Any) -> "Exposure":
    arguments = {}
    for name, option in kind._options.items():
        if option.help and (value := getattr(args, name)) is not None:
            is_list = option.takes == Takes.COLUMNS
            arguments[option.argument or name] = _columns(value, table) if is_list else value
    if args.correlation_table is not None or args.correlation_table_option:
        arguments["correlation"] = cli_files.correlation(args)
    first = arguments.pop(next(iter(arguments)))
    return kind(first, **arguments)


def _columns(text: str, table: Any) -> list[str]:
    """Expand a list of names and ranges, such as V1:V10,V12."""
    from berkson.data.columns import matching_columns

    names = []
    for part in [text] if text in table.columns else map(str.strip, text.split(",")):
        is_range = ":" in part and not matching_columns(table, part)
        names += _range(part, table) if is_range else [part]
    return names


def _range(text: str, table: Any) -> list[str]:
    """Count through numbered names, whatever lies between them; or else go by the file's order."""
    from berkson.data.columns import column

    first, _, last = (part.strip() for part in text.partition(":"))
    ends = [table.columns.get_loc(column(table, name, "exposure").name) for name in (first, last)]
    if numbered := _NUMBERED.fullmatch(f"{first}:{last}"):
        before, start, after, end = numbered.groups()
        numbers = range(int(start), int(end) + 1)[: len(table.columns) + 1]
        names = [f"{before}{k:0{len(start)}}{after}" for k in numbers]
    else:
        names = list(table.columns[ends[0] : ends[1] + 1])
    if not names:
        raise DataError(f"The range {text} runs backwards. Write {last}:{first}.")
    return names
