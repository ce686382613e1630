"""Formulas: formulaic parses them and runs their transforms, and the encoding is left to `terms`."""

import ast
import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.transforms import TRANSFORMS
from formulaic.utils.code import sanitize_variable_names
from formulaic.utils.stateful_transforms import stateful_eval

from balancing.errors import InputError, unknown
from balancing.wording import either

# A factor's name, its code (None for a plain column), and the columns that it reads
Parsed = tuple[str, str | None, tuple[Hashable, ...]]

_FORMULA = either("covariates", "--formula")
_BARE_POWER = re.compile(r"\w+\s*(?:\^|\*\*)\s*(\d+)")


def parse(text: str, columns: Sequence[Hashable]) -> list[list[Parsed]]:
    """Each term of the right-hand side, as a list of factors."""
    listed = either("pass a list of column names", "use --covariates")
    advice = f"Put a name with spaces or symbols in `backticks`, or {listed}."
    try:
        formula = Formula(text)
    except Exception as error:  # the parser lets Python's own errors through
        cause = str(error).splitlines()[0]
        cause = "it must name each column." if "The `.` operator" in cause else cause
        raise InputError(f"{_FORMULA} is not a valid formula: {cause} {advice}") from error
    if not hasattr(formula, "append"):
        raise InputError(f"{_FORMULA} takes only the right-hand side of a formula, without '~' or '|'.")
    if power := _BARE_POWER.search(re.sub(r"[\w.]\([^()]*(?:\([^()]*\)[^()]*)*\)|\{[^}]*\}|`[^`]*`", "_", text)):
        raise InputError(f"In a formula, {power[0]} crosses a term with itself. For a power, write I(x**{power[1]}).")
    terms = [[_factor(f, columns) for f in term.factors if f.eval_method.value != "literal"] for term in formula]
    return [term for term in terms if term]


def evaluate(code: str, columns: Mapping[Any, pd.Series], state: dict[str, Any]) -> Any:
    """Run a factor's code. Transforms such as `bs` and `center` keep what they learn in `state`."""
    scope = {**TRANSFORMS, "sqrt": np.sqrt, "log1p": np.log1p, "C": _category, "Q": columns.__getitem__, **columns}
    try:
        with np.errstate(all="ignore"):
            value = stateful_eval(code, scope, {}, state, None)
    except Exception as error:  # the code is the user's, and may raise anything
        advice = " A power is written with **, not ^." if "^" in code else ""
        raise InputError(f"The term {code} in covariates cannot be computed: {error}.{advice}") from error
    return getattr(value, "__wrapped__", value)


def _factor(factor: Any, columns: Sequence[Hashable]) -> Parsed:
    if factor.eval_method.value == "lookup":
        return factor.expr, None, (factor.expr,)
    used = _columns_used(factor.expr, columns)
    name = factor.expr
    if len(used) == 1 and name.startswith((f"C({used[0]})", f"C({used[0]},", f"C(`{used[0]}`")):
        name = str(used[0])
    return name, factor.expr, used


def _columns_used(code: str, columns: Sequence[Hashable]) -> tuple[Hashable, ...]:
    aliases: dict[str, str] = {}
    tree = ast.parse(sanitize_variable_names(code, {}, aliases), mode="eval")
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    called = {id(call.func) for call in calls}
    names = [aliases.get(n.id, n.id) for n in ast.walk(tree) if isinstance(n, ast.Name) and id(n) not in called]
    for call in calls:
        if getattr(call.func, "id", "") == "Q" and call.args and isinstance(call.args[0], ast.Constant):
            names.append(str(call.args[0].value))
    for name in names:
        if name not in columns and name not in TRANSFORMS and name not in ("float", "int", "str"):
            raise unknown("column", name, columns)
    return tuple(dict.fromkeys(name for name in names if name in columns))


def _category(values: Any, *contrasts: Any, **options: Any) -> pd.Series:
    """`C(x)`. Contrasts have no effect, since every level is a term."""
    return pd.Series(values).astype("category")
