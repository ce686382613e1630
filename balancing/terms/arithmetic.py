"""Arithmetic in a formula as it is meant: whole numbers stay whole and never overflow, and flags count as 0 or 1."""

import ast
import operator
from typing import Any

import numpy as np
from pandas.api.types import infer_dtype

_OPERATORS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Pow: "pow", ast.BitXor: "xor"}
# These would overflow or round on whole numbers.
_NEED_REALS = {
    *("power", "square", "multiply", "reciprocal", "prod", "cumprod", "dot", "outer", "pow", "mul", "rmul", "rpow"),
    *("poly", "bs", "cr", "cs", "cc", "center", "scale", "standardize"),
}


def guarded(code: str) -> str:
    """The code, with its arithmetic sent through `FUNCTIONS`."""
    return ast.unparse(_Guard().visit(ast.parse(code, mode="eval")))


class _Guard(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        name = _OPERATORS.get(type(node.op))
        return _call(f"_{name}_", node.left, node.right) if name else node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.USub) and not isinstance(node.operand, ast.Constant):
            return _call("_mul_", ast.Constant(-1), node.operand)
        return _call("_not_", node.operand) if isinstance(node.op, ast.Invert) else node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        other = node.comparators[0]
        if isinstance(node.ops[0], ast.Eq | ast.NotEq) and isinstance(other, ast.Constant):
            node.left = _call("_like_", node.left, other)
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        if getattr(node.func, "attr", getattr(node.func, "id", None)) in _NEED_REALS:
            node.args = [_call("_real_", each) for each in node.args]
            if isinstance(node.func, ast.Attribute):
                node.func.value = _call("_real_", node.func.value)
        return node


def _call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name), list(arguments), [])


def _kind(value: Any) -> str:
    dtype = getattr(value, "dtype", None)
    return dtype.kind if isinstance(dtype, np.dtype) else ""


def _real(value: Any) -> Any:
    return value.astype(float) if _kind(value) in ("i", "u", "b") else value


def _whole(value: Any) -> bool:
    return _kind(value) in ("i", "u", "b") or isinstance(value, int)


def _exactly(function: Any) -> Any:
    def apply(left: Any, right: Any) -> Any:
        if not (_whole(left) and _whole(right) and (_kind(left) or _kind(right))):
            return function(left, right)
        real = function(_real(left), _real(right))
        if not np.all((np.abs(real) < 2.0**63 - 2048) & (real % 1 == 0)) or (
            function is operator.pow and np.min(right) < 0
        ):
            return real
        return function(*(each.astype(np.int64) if _kind(each) else each for each in (left, right)))

    return apply


def _xor(left: Any, right: Any) -> Any:
    """Between numbers it is a power, miswritten."""
    if not all((_kind(each) or isinstance(each, bool)) and np.isin(each, (0, 1)).all() for each in (left, right)):
        raise TypeError("^ is 'exclusive or', and takes only flags")
    return (left == 1) ^ (right == 1)


def _like(values: Any, literal: Any) -> Any:
    """Text never equals a number, so such a comparison would be false in every row."""
    kind = infer_dtype(values, skipna=True) if hasattr(values, "dtype") and np.ndim(values) else ""
    if (kind == "string" and isinstance(literal, int | float)) or (
        kind in ("integer", "floating", "boolean") and isinstance(literal, str)
    ):
        raise TypeError(f"it compares {'text' if kind == 'string' else 'numbers'} with {literal!r}, which never match")
    return values


def _not(value: Any) -> Any:
    return value == 0 if _kind(value) in ("i", "u") and np.isin(value, (0, 1)).all() else ~value


FUNCTIONS = {f"_{name}_": _exactly(getattr(operator, name)) for name in _OPERATORS.values()}
FUNCTIONS |= {"_real_": _real, "_not_": _not, "_xor_": _xor, "_like_": _like}
