"""The command line's options for reading a cohort, and its outputs."""

import argparse
import io
import os
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import berkson as bk
from berkson.data.errors import DataError, ModelError


def _separator(text: str) -> str:
    return {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)


# The arguments of read_table, by flag.
_READING: dict[str, dict[str, Any]] = {
    "sheet": {"metavar": "NAME", "help": "the worksheet or data set, if there are several"},
    "header-row": {"type": int, "metavar": "N", "help": "the line or row with the column names"},
    "separator": {"type": _separator, "metavar": "CHAR", "help": "a character, tab or space"},
    "decimal": {"metavar": "MARK", "help": "the decimal mark: . or ,"},
    "encoding": {"metavar": "NAME", "help": "such as cp1251"},
    "missing-value": {
        "action": "append",
        "dest": "missing_values",
        "metavar": "TEXT",
        "help": "a further cell that means missing, such as -9; may be repeated",
    },
}


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that say how to understand the cohort's file."""
    add = parser.add_argument_group("reading (a message says when one is needed)").add_argument
    for flag, settings in _READING.items():
        add(f"--{flag}", **settings)
    add("--missing", choices=["error", "drop"], default="error", help="rows with missing values")
    add("--case", metavar="VALUE", help="the outcome's value for a case, in a coding such as 1/2")
    add(
        "--similar-labels",
        choices=["error", "merge", "distinct"],
        default="error",
        help="labels that differ only by letter case, spaces or accents",
    )
    add(
        "--correlation-table",
        metavar="FILE",
        help="correlations, one row a stratum; --correlation may then name its columns",
    )
    add(
        "--correlation-table-option",
        type=_table_option,
        action="append",
        metavar="NAME=VALUE",
        help="a reading option for that file, such as sheet=ranges; may be repeated",
    )


def add_saving_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that save a fit."""
    add = parser.add_argument_group("saving").add_argument
    add("--out", metavar="FILE", help="save the fit as netCDF, for bk.load or ArviZ")
    add("--person-level", action="store_true", help="also save the columns that the model uses")
    add("--report", metavar="FILE", help="write a self-contained HTML report")


def _argument(flag: str) -> str:
    return _READING[flag].get("dest", flag.replace("-", "_"))


def _table_option(text: str) -> tuple[str, Any]:
    flag, equals, value = text.partition("=")
    flag = flag.replace("_", "-")
    if not equals or flag not in _READING:
        raise argparse.ArgumentTypeError(f"write NAME=VALUE, with one of {', '.join(_READING)}")
    return _argument(flag), _READING[flag].get("type", str)(value)


def cohort(args: argparse.Namespace) -> Any:
    """Read the cohort."""
    options = {name: getattr(args, name) for name in map(_argument, _READING)}
    return bk.read_table(args.file, **options)


def model_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the arguments that tell Model how to understand the cohort."""
    return {name: getattr(args, name) for name in ("missing", "case", "similar_labels")}


def correlation(args: argparse.Namespace) -> Any:
    """Return the correlation as ReconstructedDose takes it."""
    given = args.correlation_table_option or []
    if args.correlation_table is None:
        if given:
            raise ModelError("--correlation-table-option needs --correlation-table.")
        return args.correlation or 0.0

    from berkson.models.exposures.reconstructed.correlations import stratum_correlations

    names = args.correlation if isinstance(args.correlation, tuple) else (args.correlation,)
    if args.correlation and not all(isinstance(name, str) for name in names):
        raise ModelError("With --correlation-table, --correlation can only name its columns.")
    options = dict(given)
    options["missing_values"] = [value for name, value in given if name == "missing_values"]
    try:
        table = bk.read_table(args.correlation_table, **options)
        return stratum_correlations(table, args.stratum, names if args.correlation else ())
    except DataError as error:
        if not any(f"(--{flag})" in str(error) for flag in _READING):
            raise
        raise DataError(
            f"{error} For the correlation table, write such an option as "
            "--correlation-table-option NAME=VALUE."
        ) from error


def check_destinations(args: argparse.Namespace) -> None:
    """Refuse an unusable --out, --report or --plot before the fit, not after it."""
    from berkson.data.atomic import check_writable

    given = vars(args).get
    if given("person_level") and args.out is None:
        raise ModelError("--person-level needs --out.")
    if given("plot") and Path(args.plot).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ModelError(f"--plot must end in .png, .pdf or .svg, not {Path(args.plot).name!r}.")
    inputs = filter(None, map(given, ("file", "correlation_table")))
    taken = {path: f"the input {path}" for path in inputs}
    for flag in ("--out", "--report", "--plot"):
        path = given(flag.removeprefix("--"))
        if path is None:
            continue
        check_writable(path)
        for other, description in taken.items():
            if _same_file(Path(path).expanduser(), Path(other).expanduser()):
                raise DataError(f"{flag} would overwrite {description}. Choose another name.")
        taken[path] = f"the file of {flag}"


def _same_file(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    return first.resolve() == second.resolve()


def print_result(text: object) -> None:
    """Print to standard output, or raise a DataError if it is full or closed."""
    try:
        print(text, flush=True)
    except OSError as error:
        # Python would try again as it exits, and fail with a traceback.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise DataError(
            f"Cannot write to standard output: {error.strerror}. Send it somewhere else."
        ) from error


def write_outputs(writers: Mapping[str | None, Callable[[str], None]]) -> None:
    """Write each file that has a path. After Ctrl-C, the interrupt says which were written."""
    asked = {path: write for path, write in writers.items() if path is not None}
    states = dict.fromkeys(asked, "was not written")
    try:
        for path, write in asked.items():
            write(path)
            states[path] = "is saved"
    except KeyboardInterrupt:
        told = "; ".join(f"{path} {state}" for path, state in states.items())
        raise KeyboardInterrupt(f"after the result was printed: {told}") from None


def save_plot(study: Any, path: str) -> None:
    """Write a study's figure whole or not at all."""
    import matplotlib

    from berkson.data.atomic import write_atomically

    matplotlib.use("agg")
    content = io.BytesIO()
    study.plot().figure.savefig(content, format=Path(path).suffix[1:].lower(), dpi=200)
    write_atomically(path, content.getvalue())
