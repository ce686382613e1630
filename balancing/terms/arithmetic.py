"""Arithmetic in a formula as it is meant: whole numbers stay whole and never overflow, and flags count as 0 or 1."""

import ast
import operator
from typing import Any

import numpy as np
from pandas.api.types import infer_dtype

_OPERATORS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Pow: "pow"}
_LOGICAL = {ast.BitAnd: "and", ast.BitOr: "or", ast.BitXor: "xor"}
_COMPARING = ("isin", "eq", "ne", "lt", "le", "gt", "ge", "between")
BRACKETS = "Put each comparison in brackets, and join them with & or |, as in (x > 1) & (y == 2)"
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
        name = (_OPERATORS | _LOGICAL).get(type(node.op))
        return _call(f"_{name}_", node.left, node.right) if name else node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.USub) and not isinstance(node.operand, ast.Constant):
            return _call("_mul_", ast.Constant(-1), node.operand)
        return _call("_not_", node.operand) if isinstance(node.op, ast.Invert) else node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        sides = [node.left, *node.comparators]
        for side in sides:
            # & and | bind before a comparison does. Only flags, or a number and its mask, can be meant so.
            if isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr) and not _literal(side.right):
                side.left, side.right = _call("_flag_", side.left), _call("_flag_", side.right)
        literals = list(map(_literal, sides))
        self.generic_visit(node)
        if len(sides) == 2 and literals[1] is not None:
            node.left = _call("_like_", node.left, literals[1])
        elif len(sides) == 2 and literals[0] is not None:
            node.comparators = [_call("_like_", node.comparators[0], literals[0])]
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        literals = [each for each in map(_literal, node.args[:2]) if each is not None]
        self.generic_visit(node)
        if isinstance(node.func, ast.Attribute) and node.func.attr in _COMPARING and literals:
            if getattr(node.func.value, "id", "") == "np":
                node.args[0] = _call("_like_", node.args[0], *literals)
            else:
                node.func.value = _call("_like_", node.func.value, *literals)
        if getattr(node.func, "attr", getattr(node.func, "id", None)) in _NEED_REALS:
            node.args = [_call("_real_", each) for each in node.args]
            if isinstance(node.func, ast.Attribute):
                node.func.value = _call("_real_", node.func.value)
        return node


def _call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name), list(arguments), [])


def _literal(node: ast.expr) -> ast.expr | None:
    """The node, if it is a constant or a list of them."""
    try:
        ast.literal_eval(node)
    except (ValueError, TypeError):
        return None
    return node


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
    if not all(isinstance(each, bool) or _are_flags(each) for each in (left, right)):
        raise TypeError("^ is 'exclusive or', and takes only flags")
    return (left == 1) ^ (right == 1)


def _are_flags(value: Any) -> bool:
    return _kind(value) in ("i", "u", "b", "f") and bool(np.isin(value, (0, 1)).all())


def _flag(value: Any) -> Any:
    if not _are_flags(value):
        raise TypeError(f"& and | are worked out before a comparison. {BRACKETS}")
    return value


def _bitwise(function: Any) -> Any:
    """Flags are floats wherever they have had gaps, or come from a statistical package."""

    def bits(value: Any) -> Any:
        whole = _kind(value) == "f" and np.all((value % 1 == 0) & (np.abs(value) < 2**53))
        return value.astype(np.int64) if whole else value

    return lambda left, right: function(bits(left), bits(right))


def _not(value: Any) -> Any:
    if _kind(value) in ("i", "u", "f") and not _are_flags(value):
        raise TypeError("~ is 'not', and takes only flags. Write a comparison, such as x == 0")
    return value == 0 if _are_flags(value) else ~value


def _like(values: Any, *given: Any) -> Any:
    """The values, made ready to be compared with these constants."""
    if not hasattr(values, "dtype") or not np.ndim(values):
        return values
    literals = [each for group in given for each in (group if isinstance(group, list | tuple | set) else [group])]
    kind = infer_dtype(getattr(values.dtype, "categories", values), skipna=True)
    foreign = {"string": int | float, "integer": str, "floating": str, "boolean": str}.get(kind, ())
    if literals and all(isinstance(each, foreign) for each in literals):
        held = "text" if kind == "string" else "numbers"
        raise TypeError(f"it compares {held} with {literals[0]!r}, which never match")
    for literal in literals if _kind(values) == "f" else ():
        # Single precision holds 2.3 as 2.299999952316284, which no one would have typed.
        single = np.float32(literal) if isinstance(literal, float) else None
        if single is not None and float(str(single)) == literal and float(f"{float(single):.12g}") != float(single):
            values = values.copy()
            values[values == float(single)] = literal
    return values


FUNCTIONS = {f"_{name}_": _exactly(getattr(operator, name)) for name in _OPERATORS.values()}
FUNCTIONS |= {"_and_": _bitwise(operator.and_), "_or_": _bitwise(operator.or_), "_xor_": _xor, "_not_": _not}
FUNCTIONS |= {"_real_": _real, "_flag_": _flag, "_like_": _like}
