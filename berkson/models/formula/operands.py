"""Make a formula's operators mean the same, whichever type a file gave to a column."""

import ast
from collections.abc import Callable, Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from berkson.data.columns import listed

# A product of Booleans is right as it is.
_ARITHMETIC = (ast.Add, ast.Sub, ast.Div, ast.Pow, ast.USub)
_LOGIC = (ast.BitOr, ast.BitAnd, ast.BitXor, ast.Invert)


def guard_operands(tree: ast.Expression) -> dict[str, Callable[..., Any]]:
    """Wrap the operands of a factor's code, in place. Return the functions that it then calls."""
    for node in list(ast.walk(tree)):
        match node:
            case ast.BinOp(op=op) if isinstance(op, _ARITHMETIC + _LOGIC):
                guard = _as_flag if isinstance(op, _LOGIC) else _as_count
                node.left, node.right = _call(guard, node.left), _call(guard, node.right)
            case ast.UnaryOp(op=op) if isinstance(op, _ARITHMETIC + _LOGIC):
                node.operand = _call(
                    _as_flag if isinstance(op, _LOGIC) else _as_count, node.operand
                )
            case ast.Call(func=ast.Attribute(ast.Name("np"), "add" | "subtract")):
                node.args = [_call(_as_count, each) for each in node.args]
            case ast.Compare(left, [ast.Eq() | ast.NotEq()], [right]):
                node.left = _call(_comparable, left, _constants(right))
                node.comparators = [_call(_comparable, right, _constants(left))]
            case ast.Call(func=ast.Attribute(attr="isin") as method, args=[choices]):
                method.value = _call(_comparable, method.value, _constants(choices))
    return {each.__name__: each for each in (_as_count, _as_flag, _comparable)}


def remedies(variables: Mapping[str, pd.Series]) -> Iterator[str]:
    """Say how to calculate with those of a formula's columns that are not numbers."""
    for name, values in variables.items():
        if values.dtype.kind in "mM":
            yield f"{name!r} holds dates: use .dt.year, or .dt.days of a difference."
        elif values.dtype == "category":
            labels = listed(list(values.cat.categories))
            yield f"{name!r} holds categories: compare it with one of {labels}."


def _call(guard: Callable[..., Any], *operands: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(guard.__name__), list(operands), [])


def _constants(node: ast.expr) -> ast.expr:
    """Return a list of the constant, or of the constants, that a column is compared with."""
    parts = node.elts if isinstance(node, ast.List | ast.Tuple | ast.Set) else [node]
    unsigned = (part.operand if isinstance(part, ast.UnaryOp) else part for part in parts)
    return ast.List([part for part in unsigned if isinstance(part, ast.Constant)])


def _as_count(values: Any) -> Any:
    """Make numbers of Booleans, whose sum would otherwise be their logical OR."""
    is_boolean = isinstance(values, pd.Series | np.ndarray) and values.dtype.kind == "b"
    return values.astype(int) if is_boolean else values


def _as_flag(values: Any) -> Any:
    """Make Booleans of 0 and 1, which is how Stata, SPSS and SAS store them."""
    is_float = isinstance(values, pd.Series | np.ndarray) and values.dtype.kind == "f"
    return values.astype(bool) if is_float and np.isin(values, (0, 1)).all() else values


def _comparable(values: Any, constants: list[object]) -> Any:
    """Refuse to compare labels with a code, or numbers with text: no row would ever match."""
    if constants and isinstance(values, pd.Series) and values.dtype.kind not in "mM":
        levels = values.cat.categories if values.dtype == "category" else values.dropna()[:1]
        kinds = {isinstance(level, Real | np.bool_) for level in levels}
        if not kinds & {isinstance(constant, Real) for constant in constants}:
            held = "numbers" if True in kinds else "labels"
            raise ValueError(f"{values.name!r} holds {held}, and never equals {listed(constants)}")
    return values
