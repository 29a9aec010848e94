"""The command line. Heavy imports wait until a command runs, so that help is immediate."""

import argparse
import json
import math
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import berkson as bk
from berkson.data.errors import DataError, ModelError

_USER_MISTAKE, _INTERRUPTED = 2, 130
_DEMO_COHORT_SEED = 2007


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    args = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            # A fit's warnings are printed with the fit.
            warnings.simplefilter("ignore", bk.FitWarning)
            return args.run(args)
    except (DataError, ModelError) as error:
        print(f"berkson: error: {error}", file=sys.stderr)
        return _USER_MISTAKE
    except KeyboardInterrupt:
        print("berkson: interrupted before there was any result.", file=sys.stderr)
        return _INTERRUPTED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="berkson",
        description="Estimate excess relative risk under classical and shared Berkson dose error.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"berkson {bk.__version__}")
    commands = parser.add_subparsers(required=True, metavar="command")

    demo = commands.add_parser("demo", help="fit a synthetic cohort", allow_abbrev=False)
    _add_fit_options(demo)
    demo.set_defaults(run=_demo, seed=1)

    fit = commands.add_parser("fit", help="fit a cohort file", allow_abbrev=False)
    _add_model_options(fit)
    _add_fit_options(fit)
    fit.set_defaults(run=lambda args: _fit(_model(args), args))
    return parser


def _add_model_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="the cohort, one row a person")
    add = parser.add_argument_group("model").add_argument
    add("--formula", required=True, help="outcome and covariates: 'thyroiditis ~ female'")
    add("--dose", required=True, metavar="COLUMN", help="reconstructed dose")
    add("--gsd", required=True, type=_number_or_column, help="its GSD: a column or a number")
    add("--stratum", metavar="COLUMN", help="dosimetry stratum (default: one stratum)")
    add(
        "--correlation",
        type=_value_or_range,
        default=0.0,
        metavar="LOW[,HIGH]",
        help="of Berkson errors in a stratum: numbers or columns (default: 0, unshared)",
    )
    add(
        "--classical-share",
        type=_value_or_range,
        default=0.0,
        metavar="LOW[,HIGH]",
        help="of the error variance (default: 0, all Berkson)",
    )
    add("--dose-is", choices=["geometric_mean", "arithmetic_mean"], default="geometric_mean")
    add(
        "--theta-prior",
        type=_theta_prior,
        default="jeffreys",
        metavar="PRIOR",
        help="tn:MU,SD, ln:MEAN,SD, jeffreys (the default) or jeffreys:UPPER",
    )


def _add_fit_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("fitting").add_argument
    add("--scenario", help="shared-mixed, unshared-mixed, shared-berkson or unshared-berkson")
    add("--method", choices=["bayes"], default="bayes")
    add("--sampler", choices=["auto", "paper", "nuts"], default="auto")
    add("--draws", type=int, metavar="N", help="draws a chain")
    add("--tune", type=int, metavar="N", help="warm-up iterations a chain")
    add("--chains", type=int, default=4, metavar="N")
    add("--cores", type=int, metavar="N")
    add("--seed", type=int, metavar="N")
    add("--json", action="store_true", help="print one JSON object in place of the table")


def _number_or_column(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text.strip()


def _value_or_range(text: str) -> Any:
    values = tuple(_number_or_column(part) for part in text.split(","))
    return values[0] if len(values) == 1 else values


def _theta_prior(text: str) -> Any:
    kinds = {"tn": bk.priors.TruncatedNormal, "ln": bk.priors.LogNormal}
    kind, _, values = text.lower().partition(":")
    try:
        parameters = [float(value) for value in values.split(",")] if values else []
        return {**kinds, "jeffreys": bk.priors.Jeffreys}[kind](*parameters)
    except ModelError as error:
        raise argparse.ArgumentTypeError(str(error)) from error
    except (KeyError, TypeError, ValueError) as error:
        raise argparse.ArgumentTypeError(
            f"{text!r} is none of tn:MU,SD, ln:MEAN,SD, jeffreys and jeffreys:UPPER"
        ) from error


def _model(args: argparse.Namespace) -> "bk.Model":
    dose = bk.ReconstructedDose(
        args.dose,
        gsd=args.gsd,
        stratum=args.stratum,
        correlation=args.correlation,
        classical_share=args.classical_share,
        dose_is=args.dose_is,
    )
    return bk.Model(
        args.formula, bk.read_table(args.file), dose, priors={"theta": args.theta_prior}
    )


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


def _fit(model: "bk.Model", args: argparse.Namespace) -> int:
    if args.scenario:
        model = model.scenario(args.scenario)
    fit = bk.sample(
        model,
        sampler=args.sampler,
        draws=args.draws,
        tune=args.tune,
        chains=args.chains,
        cores=args.cores,
        seed=args.seed,
    )
    print(json.dumps(_as_json(fit), allow_nan=False) if args.json else fit)
    # On one terminal the printed fit has just shown them.
    if args.json or not (sys.stdout.isatty() and sys.stderr.isatty()):
        for text in fit.warnings:
            print(f"berkson: warning: {text}", file=sys.stderr)
    return 0 if fit.complete else _INTERRUPTED


def _as_json(fit: "bk.Fit") -> dict[str, Any]:
    summary = {
        name: {column: value if math.isfinite(value) else None for column, value in row.items()}
        for name, row in fit.summary().to_dict("index").items()
    }
    return {
        "summary": summary,
        "method": fit.method,
        "complete": fit.complete,
        "warnings": fit.warnings,
        "notes": fit.notes,
        "settings": fit.settings,
        "specification": fit.specification,
    }


if __name__ == "__main__":
    sys.exit(main())
