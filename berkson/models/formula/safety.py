"""Decide whether a formula from a file is plain enough to evaluate."""

import ast
import re

from berkson.models.formula.parse import ParsedTerms, parse_code

_ELEMENTWISE = frozenset(
    {"I", "Q", "abs", "exp", "exp2", "log", "log2", "log10"}
    | {f"np.{name}" for name in ("abs", "exp", "log", "log1p", "log2", "log10", "sqrt", "square")}
    | {f"np.{name}" for name in ("clip", "maximum", "minimum", "power", "where", "sin", "cos")}
)
# These learn something from the fitted data.
_STATEFUL = frozenset(
    {"C", "bs", "cc", "cr", "cs", "center", "poly", "scale", "standardize", "Treatment"}
    | {f"contr.{name}" for name in ("treatment", "sum", "helmert", "diff", "poly", "SAS")}
)
_SYNTAX = (
    *(ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple, ast.Load),
    *(ast.operator, ast.unaryop, ast.cmpop),
)
# formulaic pastes an expression between quotes and parses the result.
_PLAIN_TEXT = re.compile(r"[^'\"`\\]*")


def unsafe_factor(formula: ParsedTerms, *, stateful: bool = True) -> str | None:
    """Return a factor that is more than arithmetic and well-known transforms, if there is one.

    With `stateful` False, transforms that learn from the data count as more.
    """
    allowed = _ELEMENTWISE | _STATEFUL if stateful else _ELEMENTWISE
    for term in formula.terms:
        for factor in term.factors:
            if factor.eval_method.value == "python" and not _is_plain(factor.expr, allowed):
                return factor.expr
    return None


def _is_plain(code: str, allowed: frozenset[str]) -> bool:
    try:
        nodes = list(ast.walk(parse_code(code)[0]))
    except (SyntaxError, ValueError, LookupError, RecursionError):
        return False
    return all(_is_plain_node(node, allowed) for node in nodes)


def _is_plain_node(node: ast.AST, allowed: frozenset[str]) -> bool:
    match node:
        case ast.Call(func=function):
            return ast.unparse(function) in allowed
        case ast.Attribute():
            return ast.unparse(node) in {*allowed, "np.pi"}
        case ast.Name(id=name):
            return not name.startswith("__")
        case ast.keyword(arg=name):
            return name is not None and not name.startswith("_")
        case ast.Constant(value=str(text)):
            return text.isprintable() and bool(_PLAIN_TEXT.fullmatch(text))
        case ast.Constant(value=value):
            return isinstance(value, int | float | None)
    return isinstance(node, _SYNTAX)
