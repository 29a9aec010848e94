"""The command line's options that state a model."""

import argparse
import re
from typing import Any

import berkson as bk
from berkson.cli import files as cli_files
from berkson.data.errors import DataError, ModelError

# Repeated from models, which would import NumPy. A test holds them equal.
FAMILY_NAMES = ("bernoulli", "binomial", "poisson", "gaussian", "cox", "matched", "multinomial")
RESPONSE_NAMES = ("err", "linear-quadratic", "linear-exponential", "linear")
# The arguments of Model that go with a family.
_FAMILY_OPTIONS: dict[str, dict[str, Any]] = {
    "trials": {"help": "binomial: each row's number of people"},
    "person_time": {"help": "poisson: time at risk"},
    "time": {"help": "cox: exit times"},
    "entry": {"help": "cox: entry times"},
    "strata": {"help": "cox: baseline strata"},
    "ties": {"help": "cox (default: efron)", "choices": ["efron", "breslow"], "metavar": None},
    "sets": {"help": "matched: each person's set"},
    "reference": {"help": "multinomial: the category to compare with", "metavar": "VALUE"},
}
# The option that names each kind of exposure, and those that describe its errors.
_NORMAL_ERRORS = ("error_sd", "exposure_model", "multiplicative")
_EXPOSURES = {
    "dose": (
        *("gsd", "stratum", "correlation", "classical_share", "dose_is"),
        *("correlation_table", "correlation_table_option"),
    ),
    "exact": (),
    "realizations": (),
    "classical": (*_NORMAL_ERRORS, "true"),
    "berkson": (*_NORMAL_ERRORS, "group", "correlation", "classical_sd"),
}
_PRIORS = {"tn": "TruncatedNormal", "ln": "LogNormal", "normal": "Normal", "jeffreys": "Jeffreys"}
_NUMBERED = re.compile(r"(.*?)([0-9]+)([^0-9]*):\1([0-9]+)\3")


def flag(name: str) -> str:
    """Return the option that sets an argument."""
    return "--" + name.replace("_", "-")


def add_model_options(parser: argparse.ArgumentParser) -> None:
    """Add the cohort's file, and every option that says how to read and model it."""
    parser.add_argument("file", help="the data, one row a person or a cell of a table")
    add = parser.add_argument_group("model").add_argument
    add("--formula", required=True, help="outcome and covariates: 'thyroiditis ~ female'")
    add("--family", choices=FAMILY_NAMES, default="bernoulli", help="(default: bernoulli)")
    add(
        "--response",
        choices=RESPONSE_NAMES,
        help="(default: err for doses; linear for --classical, --berkson and gaussian)",
    )
    add("--modifiers", metavar="TERMS", help="covariates that modify the effect: 'female + age'")
    for name, settings in _FAMILY_OPTIONS.items():
        add(flag(name), **{"metavar": "COLUMN", **settings})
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


def _add_exposure_options(parser: argparse.ArgumentParser) -> None:
    one = parser.add_argument_group("exposure (give one)").add_mutually_exclusive_group(
        required=True
    )
    add = one.add_argument
    add("--dose", metavar="COLUMN", help="reconstructed dose, with --gsd")
    add("--exact", metavar="COLUMN", help="an exposure without error")
    add("--realizations", metavar="COLUMNS", help="dose realizations: V1,V2,V3 or V1:V10")
    add("--classical", metavar="COLUMNS", help="a measurement with error, or its replicates")
    add("--berkson", metavar="COLUMN", help="an assigned exposure, with --error-sd")

    add = parser.add_argument_group("errors of --dose").add_argument
    add("--gsd", type=_number_or_column, help="its GSD: a column or a number")
    add("--stratum", metavar="COLUMN", help="dosimetry stratum (default: one stratum)")
    add(
        "--correlation",
        type=_value_or_range,
        metavar="LOW[,HIGH]",
        help="of Berkson errors in a stratum: numbers or columns (default: 0, unshared); or in "
        "a --group (default: 1)",
    )
    add(
        "--classical-share",
        type=_value_or_range,
        metavar="LOW[,HIGH]",
        help="of the error variance (default: 0, all Berkson)",
    )
    add("--dose-is", choices=["geometric_mean", "arithmetic_mean"])

    add = parser.add_argument_group("errors of --classical and --berkson").add_argument
    add("--error-sd", type=_number_or_column, metavar="SD", help="a number or a column")
    add("--true", metavar="COLUMN", help="classical: true values, for a validation subsample")
    add("--group", metavar="COLUMN", help="berkson: the groups that share errors")
    add("--classical-sd", type=_number_or_column, metavar="SD", help="berkson: a classical part")
    add(
        "--exposure-model",
        metavar="TERMS",
        help="covariates of the true value (default: those of --formula)",
    )
    add("--multiplicative", action="store_true", default=None, help="errors on the log scale")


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
    kind = next(name for name in _EXPOSURES if getattr(args, name) is not None)
    errors = {name for names in _EXPOSURES.values() for name in names}
    given = {name: value for name in sorted(errors) if (value := getattr(args, name)) is not None}
    for name in given:
        if name not in _EXPOSURES[kind]:
            users = " or ".join(flag(user) for user in _EXPOSURES if name in _EXPOSURES[user])
            raise ModelError(f"{flag(name)} goes with {users}, not with {flag(kind)}.")
    if kind == "dose" and args.gsd is None:
        raise ModelError("--dose needs --gsd. For a dose without error, use --exact.")
    table = cli_files.cohort(args)
    priors = {"theta": args.theta_prior, "slope": args.slope_prior}
    options = ("family", "response", "modifiers", *_FAMILY_OPTIONS)
    return bk.Model(
        args.formula,
        table,
        _exposure(kind, args, given, table),
        priors={name: stated[0] for name, stated in priors.items() if stated},
        **{name: getattr(args, name) for name in options},
        **cli_files.model_options(args),
    )


def _exposure(kind: str, args: argparse.Namespace, given: dict[str, Any], table: Any) -> Any:
    renamed = {"error_sd": "sd", "exposure_model": "exposure"}
    arguments = {renamed.get(k, k): v for k, v in given.items() if "correlation_table" not in k}
    match kind:
        case "dose":
            arguments["correlation"] = cli_files.correlation(args)
            return bk.ReconstructedDose(args.dose, **arguments)
        case "realizations":
            return bk.DoseRealizations(_columns(args.realizations, table))
        case "classical":
            return bk.ClassicalError(_columns(args.classical, table), **arguments)
        case "berkson":
            return bk.BerksonError(args.berkson, **arguments)
    return bk.ExactExposure(args.exact)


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
