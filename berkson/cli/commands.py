"""The command line. Heavy imports wait until a command runs, so that help is immediate."""

import argparse
import gc
import io
import json
import math
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import berkson as bk
from berkson.cli import files as cli_files
from berkson.cli import model as cli_model
from berkson.data.errors import DataError, ModelError

_USER_MISTAKE, _INTERRUPTED = 2, 130
_DEMO_COHORT_SEED = 2007
_SCENARIO_NAMES = "shared-mixed, unshared-mixed, shared-berkson, unshared-berkson"
# --method: the estimator, and the options that are passed to it
_METHODS = {
    "bayes": ("sample", ("sampler", "draws", "tune", "chains", "cores", "seed")),
    "mcem": ("mcem", ("seed",)),
    "ml": ("maximum_likelihood", ("interval",)),
    "rc": ("regression_calibration", ("bootstrap", "seed")),
    "erc": ("second_order_calibration", ("interval",)),
    "fma": ("model_average", ()),
    "simex": ("simex", ("bootstrap", "seed")),
    "naive": ("naive", ("interval",)),
}
_ACCEPTED_BY_ALL = ("cores", "seed")


def console() -> int:
    """Run `main` as a process of its own."""
    # Collecting among the objects of freshly imported libraries, during the imports and again at
    # exit, would take a fifth of a short run.
    gc.set_threshold(1_000_000)
    status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    argv = sys.argv[1:] if argv is None else argv
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        args = _parser(argv[:1]).parse_args(argv)
        with warnings.catch_warnings():
            # A fit's warnings are printed with the fit.
            warnings.simplefilter("ignore", bk.FitWarning)
            warnings.showwarning = _show_warning
            return args.run(args)
    except (DataError, ModelError) as error:
        print(f"berkson: error: {error}", file=sys.stderr)
        return _USER_MISTAKE
    except KeyboardInterrupt as interrupt:
        when = str(interrupt) or "before there was any result"
        print(f"berkson: interrupted {when}.", file=sys.stderr)
        return _INTERRUPTED


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _warn(str(message))


def _parser(invoked: Sequence[str]) -> argparse.ArgumentParser:
    """Only the command that is invoked gets the model's options, which need heavy imports."""
    parser = argparse.ArgumentParser(
        prog="berkson",
        description="Estimate an exposure's effect when the exposure is known only with error.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"berkson {bk.__version__}")
    commands = parser.add_subparsers(required=True, metavar="command")

    demo = commands.add_parser("demo", help="fit a synthetic cohort", allow_abbrev=False)
    _add_fit_options(demo)
    demo.set_defaults(run=_demo, seed=1)

    fit = commands.add_parser("fit", help="fit a cohort file", allow_abbrev=False)
    if "fit" in invoked:
        cli_model.add_model_options(fit)
    _add_fit_options(fit)
    fit.set_defaults(run=_fit_file)

    compare = commands.add_parser(
        "compare", help="fit every scenario by every method and prior", allow_abbrev=False
    )
    if "compare" in invoked:
        cli_model.add_model_options(compare)
    add = compare.add_argument_group("comparison").add_argument
    add(
        "--scenario",
        type=_names,
        action="extend",
        metavar="NAME[,NAME]",
        help=f"from {_SCENARIO_NAMES} (default: all that the errors allow)",
    )
    add(
        "--method",
        type=_methods,
        action="extend",
        metavar="NAME[,NAME]",
        help=f"from {', '.join(_METHODS)} (default: all that are defined; mcem is the slowest)",
    )
    add("--plot", metavar="FILE", help="save the forest plot, as .png, .pdf or .svg")
    _add_estimator_options(compare)
    compare.set_defaults(run=_compare)
    return parser


def _add_fit_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("fitting").add_argument
    add("--scenario", help=f"one of {_SCENARIO_NAMES}")
    add(
        "--method",
        choices=list(_METHODS),
        default="bayes",
        help="ml is maximum likelihood, rc regression calibration, erc its second-order "
        "extension and fma frequentist model averaging (default: bayes)",
    )
    _add_estimator_options(parser)
    cli_files.add_saving_options(parser)


def _add_estimator_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("settings").add_argument
    add("--sampler", choices=["auto", "paper", "nuts"], help="bayes (default: auto)")
    add("--draws", type=int, metavar="N", help="bayes: draws a chain")
    add("--tune", type=int, metavar="N", help="bayes: warm-up iterations a chain")
    add("--chains", type=int, metavar="N", help="bayes (default: 4)")
    add(
        "--interval",
        choices=["profile", "wald", "corrected"],
        help="ml, naive, erc, and rc of realizations (default: profile); corrected is for any rc, "
        "and allows for shared error",
    )
    add("--bootstrap", type=int, metavar="N", help="rc and simex: bootstrap samples")
    add("--cores", type=int, metavar="N", help="the most to use (default: all)")
    add("--seed", type=int, metavar="N")
    add("--json", action="store_true", help="print one JSON object in place of the table")


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _methods(text: str) -> list[str]:
    for name in _names(text):
        if name not in _METHODS:
            raise argparse.ArgumentTypeError(f"{name!r} is none of {', '.join(_METHODS)}")
    return _names(text)


def _settings(args: argparse.Namespace, methods: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Return each estimator's arguments, and warn of any option that none of them takes."""
    given = {name: value for name, value in vars(args).items() if value is not None}
    table, corrected = dict(_METHODS), given.get("interval") == "corrected"
    if corrected:  # which only first-order calibration has
        if "rc" not in methods:
            raise ModelError("--interval corrected is for regression calibration: add --method rc.")
        table |= {name: (_METHODS[name][0], ()) for name in ("ml", "erc", "naive")}
    if "realizations" in given or corrected:  # neither has a bootstrap
        table["rc"] = ("regression_calibration", ("interval",))
    used = {name for method in methods for name in table[method][1]}
    unused = {name for _, names in _METHODS.values() for name in names} - {*used, *_ACCEPTED_BY_ALL}
    if "bayes" not in methods:
        unused |= {"theta_prior", "slope_prior"}
    for name in sorted(unused & given.keys()):
        option = cli_model.flag(name)
        _warn(f"{option} does not apply to --method {','.join(methods)}, and has no effect.")
    return {
        estimator: {name: given[name] for name in names if name in given}
        for estimator, names in (table[method] for method in methods)
    }


def _demo(args: argparse.Namespace) -> int:
    print(
        "Fitting a synthetic cohort shaped like the Nevada thyroid study. The true theta is 8 per "
        "gray.\nThe first run compiles the sampler, which takes up to a minute.",
        file=sys.stderr,
    )
    dose = bk.ReconstructedDose(
        "dose_gy",
        gsd="gsd",
        stratum="stratum",
        correlation=("rho_low", "rho_high"),
        classical_share=(0.3, 0.5),
    )
    cohort = bk.synthetic_cohort(seed=_DEMO_COHORT_SEED)
    return _fit(bk.Model("thyroiditis ~ female", cohort, dose), args)


def _fit_file(args: argparse.Namespace) -> int:
    if len(cli_model.stated_priors(args)) > 1:
        raise ModelError(
            "A fit takes one --theta-prior or --slope-prior. Use berkson compare for several."
        )
    return _fit(cli_model.model(args), args)


def _fit(model: "bk.Model", args: argparse.Namespace) -> int:
    cli_files.check_destinations(args)
    if args.scenario:
        model = model.scenario(args.scenario)
    [(estimator, settings)] = _settings(args, [args.method]).items()
    if args.method == "erc":
        estimator, settings = "regression_calibration", {**settings, "order": 2}
    fit = getattr(bk, estimator)(model, **settings)
    writers: dict[str | None, Callable[[str], None]] = {
        args.out: partial(fit.save, person_level=args.person_level),
        args.report: lambda path: bk.write_report(fit, path),
    }
    try:
        _show(_fit_as_data(fit) if args.json else fit, fit.warnings)
    finally:  # neither a closed pipe nor a full disk may cost both copies
        cli_files.write_outputs(writers)
    return 0 if fit.complete else _INTERRUPTED


def _compare(args: argparse.Namespace) -> int:
    from berkson.studies.compare import default_methods

    cli_files.check_destinations(args)
    model, priors = cli_model.model(args), cli_model.stated_priors(args)
    defined = default_methods(model, args.scenario)
    settings = _settings(args, args.method or [k for k in _METHODS if _METHODS[k][0] in defined])
    several_priors = "sample" in settings and len(priors) > 1
    comparison = bk.compare(
        model,
        methods=list(settings) if args.method else None,
        scenarios=args.scenario,
        priors=priors if several_priors else None,
        settings=settings,
        seed=args.seed,
        cores=args.cores,
    )
    rows = comparison.table.to_dict("records")
    doubts = [
        " ".join((row["scenario"], row["method"], row["prior"])).strip() + f": {row['message']}"
        for row in rows
        if row["status"] in ("warning", "failed")
    ]
    for row, not_reached in zip(rows, comparison._not_reached, strict=True):
        row["lower_limit_not_reached"] = not_reached
    data = {"table": rows, "seed": comparison.seed, "complete": comparison.complete}
    try:
        _show(data if args.json else comparison, list(dict.fromkeys(doubts)))
    finally:
        cli_files.write_outputs({args.plot: partial(cli_files.save_plot, comparison)})
    if not comparison.complete:
        return _INTERRUPTED
    return 0 if any(comparison.fits) else _USER_MISTAKE


def _show(result: Any, doubts: Sequence[str]) -> None:
    """Print a result, as JSON if it is a dict, and its warnings on standard error."""
    as_json = isinstance(result, dict)
    cli_files.print_result(json.dumps(_spell_out(result), allow_nan=False) if as_json else result)
    # On one terminal the printed result has just shown them.
    if as_json or not (sys.stdout.isatty() and sys.stderr.isatty()):
        for text in doubts:
            _warn(text)


def _warn(text: str) -> None:
    print(f"berkson: warning: {text}", file=sys.stderr)


def _fit_as_data(fit: "bk.Fit") -> dict[str, Any]:
    data = {
        "summary": fit.summary().to_dict("index"),
        "lower_limit_not_reached": fit._lower_not_reached(),
        "method": fit.method,
        "complete": fit.complete,
        "warnings": fit.warnings,
        "notes": fit.notes,
        "settings": fit.settings,
        "specification": fit.specification,
    }
    if test := fit.trace.children.get("test_of_no_effect"):
        data["test_of_no_effect"] = {name: value.item() for name, value in test.data_vars.items()}
    return data


def _spell_out(value: Any) -> Any:
    """Replace the numbers that JSON lacks. Python and JavaScript both read "Infinity" back."""
    if isinstance(value, dict):
        return {key: _spell_out(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_spell_out(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value
