"""Arithmetic in a formula as it is meant: whole numbers stay whole and never overflow, and flags count as 0 or 1."""

import ast
import operator
from typing import Any

import numpy as np

_OPERATORS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Pow: "pow", ast.BitXor: "xor"}
# These would overflow or round on whole numbers.
_NEED_REALS = {
    *("power", "square", "multiply", "reciprocal", "prod", "cumprod", "dot", "outer", "pow", "mul", "rmul", "rpow"),
    *("poly", "bs", "cr", "cs", "cc", "center", "scale", "standardize", "apply", "map"),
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
    if not all(_kind(each) and np.isin(each, (0, 1)).all() for each in (left, right)):
        raise TypeError("^ is 'exclusive or', and takes only flags")
    return (left == 1) ^ (right == 1)


def _not(value: Any) -> Any:
    return value == 0 if _kind(value) in ("i", "u") and np.isin(value, (0, 1)).all() else ~value


FUNCTIONS = {f"_{name}_": _exactly(getattr(operator, name)) for name in _OPERATORS.values()}
FUNCTIONS |= {"_real_": _real, "_not_": _not, "_xor_": _xor}
