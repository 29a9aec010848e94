"""Parse a formula, and find the columns that it uses. Nothing here evaluates it."""

import ast
import builtins
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.transforms import TRANSFORMS

from berkson.data.columns import matching_columns
from berkson.data.covariates import Use
from berkson.data.errors import ModelError

_BACKTICKS = "Put a name that holds spaces or signs between backticks."
_ON_A_SCALE = ("center", "scale", "standardize", "poly", "bs", "cr", "cs", "cc")
_STRING = r"'[^']*'|\"[^\"]*\""
_DOTTED_NAME = re.compile(rf"{_STRING}|`[^`]*`|(?<![\w.])([^\W\d]\w*(?:\.\w+)+)(?![\w.]|\s*\()")
_QUOTED_NAME = re.compile(rf"{_STRING}|`([^`]*)`")


class ParsedTerms(NamedTuple):
    """The right-hand side of a formula. Names are spelled as the formula spells them."""

    text: str
    terms: Formula
    covariates: dict[str, Use]


def parse_formula(formula: str, table: pd.DataFrame) -> tuple[str, ParsedTerms]:
    """Split ``outcome ~ covariates`` into the outcome's name and the rest."""
    expected = "Write it as 'outcome ~ covariates', or 'outcome ~ 1' with no covariates."
    with _parsing(formula, table, expected) as parsed:
        left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", None)
        if left is None or isinstance(left, tuple) or isinstance(right, tuple) or len(left) != 1:
            raise ModelError(
                f"The formula {formula!r} needs one outcome and one '~'. {expected} {_BACKTICKS}"
            )
        outcome = str(left[0].factors[0].expr if len(left[0].factors) == 1 else left[0])
        return outcome, ParsedTerms(formula, right, _covariates(right, table))


def parse_terms(formula: str, table: pd.DataFrame) -> ParsedTerms:
    """Parse a formula that has no outcome, with or without its '~'."""
    expected = "Write only covariates, such as '~ female + age'."
    with _parsing(formula, table, expected) as parsed:
        if not isinstance(parsed, SimpleFormula):
            raise ModelError(f"The formula {formula!r} must have no outcome. {expected}")
        return ParsedTerms(formula, parsed, _covariates(parsed, table))


@contextmanager
def _parsing(formula: str, table: pd.DataFrame, expected: str) -> Iterator[Formula]:
    """Yield the parsed formula, and turn any failure to understand it into a ModelError."""
    expected = f"{expected} {_BACKTICKS}"
    if not isinstance(formula, str):
        raise ModelError(f"The formula must be text. {expected}")

    def quote_column(match: re.Match[str]) -> str:
        # R's log(age.at.exposure) would otherwise be Python's attribute look-up.
        return f"`{match[1]}`" if match[1] and matching_columns(table, match[1]) else match[0]

    try:
        yield Formula(_DOTTED_NAME.sub(quote_column, formula))
    except ModelError:
        raise
    except (FormulaicError, SyntaxError, ValueError, LookupError, AttributeError) as error:
        reason = str(error).partition("\n")[0]
        raise ModelError(f"Cannot read the formula {formula!r}: {reason} {expected}") from error


def _covariates(terms: Formula, table: pd.DataFrame) -> dict[str, Use]:
    # formulaic's own required_variables overlooks the arguments of bs(), center() and the like.
    uses: list[tuple[str, Use]] = []
    for term in terms:
        for factor in term.factors:
            if factor.eval_method.value == "lookup":
                uses.append((factor.expr, "term"))
            elif factor.expr.startswith("offset("):
                raise ModelError(
                    f"A formula cannot hold {factor.expr}. For a Poisson rate, name the time at "
                    "risk itself, not its log, as person_time= (--person-time)."
                )
            elif factor.eval_method.value == "python":
                uses += _uses_in_code(factor.expr, table)
    precedence = ["calculation", "interval", "term", "category"]
    return dict(sorted(uses, key=lambda use: (use[0], precedence.index(use[1]))))


def parse_code(code: str) -> tuple[ast.Expression, dict[str, str]]:
    """Parse a factor's code. Also returns the names between backticks, by their stand-ins.

    formulaic's own stand-ins are the same for `CD4+` and `CD4-`, and key the state of transforms.
    """
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        quoted[name := f"_quoted_{match[1].encode().hex()}"] = match[1]
        return name

    return ast.parse(_QUOTED_NAME.sub(stand_in, code).strip(), mode="eval"), quoted


def _uses_in_code(code: str, table: pd.DataFrame) -> list[tuple[str, Use]]:
    tree, quoted = parse_code(code)
    nodes = list(ast.walk(tree))
    functions = [node.func for node in nodes if isinstance(node, ast.Call)]
    special: dict[ast.AST, Use] = {part: "interval" for n in nodes for part in _on_a_scale(n)}
    special |= {part: "category" for node in nodes for part in _used_as_categories(node)}
    local = {node.arg for node in nodes if isinstance(node, ast.arg)}
    local |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    uses: list[tuple[str, Use]] = []
    for node in nodes:
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                pass
            case ast.Name(id=name) if node not in functions and name not in local:
                provided = name in TRANSFORMS or hasattr(builtins, name)
                if name in ("np", "contr") or (provided and not matching_columns(table, name)):
                    continue
                name = quoted.get(name, name)
            case _:
                continue
        uses.append((name, special.get(node, "calculation")))
    return uses


def _on_a_scale(node: ast.AST) -> list[ast.expr]:
    """Return the parts of an expression whose differences matter: x in x - y or in bs(x)."""
    match node:
        case ast.BinOp(op=ast.Sub()):
            return [node.left, node.right]
        case ast.Call(func=ast.Name(id=name), args=[first, *_]) if name in _ON_A_SCALE:
            return [first]
    return []


def _used_as_categories(node: ast.AST) -> list[ast.expr]:
    """Return the parts of an expression that it treats as labels: x in C(x) or in x == "01"."""
    match node:
        case ast.Call(func=ast.Name(id="C" | "hashed"), args=[first, *_]):
            return [first]
        case ast.Compare(ops=[ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE()]):
            return []
        case ast.Compare() | ast.Call(func=ast.Attribute(attr="isin")):
            constants = (part.value for part in ast.walk(node) if isinstance(part, ast.Constant))
            if any(isinstance(constant, str) for constant in constants):
                if isinstance(node, ast.Compare):
                    return [node.left, *node.comparators]
                return [node.func.value]  # type: ignore[attr-defined]
    return []
