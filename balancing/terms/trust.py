"""Which formulas may be run when they come from a file. A formula is code, so only a fixed list is accepted."""

import ast
from collections.abc import Collection, Hashable
from typing import Literal

from formulaic.parser.algos import tokenize

from balancing.errors import InputError
from balancing.terms.formula import aliased, unaliased
from balancing.wording import either


def _calls(names: str, arguments: int, keywords: str = "", prefix: str = "") -> dict[str, tuple[int, frozenset[str]]]:
    return {prefix + name: (arguments, frozenset(keywords.split())) for name in names.split()}


_SPLINE = "df knots lower_bound upper_bound extrapolation"

#: Every call that is allowed, with the most positional arguments and the keywords that it may have. The counts keep
#: NumPy's `out` from being passed by position. A leading dot marks a column's method; none of them takes a function.
#: Besides these, a term may hold column names, literals, lists and tuples, + - * / // % **, comparisons, & | ~,
#: `CONSTANTS`, `CONTRASTS` within C(), and `TYPES` within astype().
ALLOWED = {
    **_calls("I Q center log log2 log10 log1p exp exp2 exp10 sqrt abs", 1),
    **_calls("C", 2, "contrasts levels spans_intercept"),
    **_calls("bs", 8, f"{_SPLINE} degree include_intercept"),
    **_calls("cr cs cc", 6, f"{_SPLINE} constraints"),
    **_calls("poly", 3, "degree raw"),
    **_calls("scale", 4, "center scale ddof"),
    **_calls("standardize", 4, "center rescale ddof"),
    **_calls("hashed", 2, "levels spans_intercept"),
    **_calls("log log2 log10 log1p exp exp2 expm1 sqrt cbrt square reciprocal abs absolute fabs sign", 1, prefix="np."),
    **_calls("floor ceil trunc rint isnan isinf isfinite logical_not", 1, prefix="np."),
    **_calls("sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arccosh arctanh", 1, prefix="np."),
    **_calls("minimum maximum fmin fmax power mod hypot arctan2 logical_and logical_or logical_xor", 2, prefix="np."),
    **_calls("isin digitize", 2, prefix="np."),
    **_calls("round", 2, "decimals", prefix="np."),
    **_calls("where", 3, prefix="np."),
    **_calls("clip", 3, "a_min a_max min max", prefix="np."),
    **_calls(".mean .median .min .max .abs .isna .notna .isnull .notnull", 0),
    **_calls(".std .var", 0, "ddof"),
    **_calls(".isin .astype .fillna .quantile .round .eq .ne .lt .le .gt .ge", 1),
    **_calls(".between", 3, "left right inclusive"),
    **_calls(".clip", 2, "lower upper"),
}
CONSTANTS = frozenset({"np.pi", "np.e", "np.inf", "np.nan"})
CONTRASTS = frozenset(
    {"Treatment", "Sum", "Helmert", "Diff", "Poly"}
    | {f"contr.{name}" for name in ("treatment", "sum", "helmert", "diff", "poly", "SAS")}
)
TYPES = frozenset({"float", "int", "bool", "str", "category", "float32", "float64", "int8", "int16", "int32", "int64"})

_STATEFUL = frozenset({"bs", "cr", "cs", "cc", "poly", "center", "scale", "standardize"})
# On numbers alone, these cannot give a result much longer than the term itself.
_BOUNDED = (ast.Add, ast.Sub, ast.Mult, ast.Div)
_OPERATORS = (*_BOUNDED, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr)
_COMPARISONS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)

# What an expression gives: something computed from a column, or one of three kinds of literal
_Kind = Literal["data", "number", "text", "other"]


class _Refused(Exception):
    """The part of a term that is not allowed, in words."""


def check_plain(code: str, columns: Collection[Hashable]) -> None:
    """Refuse a factor's code unless it keeps to `ALLOWED`. `columns` are those that `evaluate` will be given."""
    try:
        # The same steps as `evaluate` takes, so that what is checked is what would run.
        tree = ast.parse(aliased(code), mode="eval")
        _Checker(columns).kind(tree.body)
    except _Refused as refused:
        raise _untrusted(f"The term {code!r} uses {refused}") from None
    except (SyntaxError, ValueError, TypeError, IndexError, RecursionError, MemoryError) as error:
        raise _untrusted(f"The term {code!r} cannot be read as plain arithmetic") from error


def check_one_sided(text: str) -> None:
    """Call this before `parse` on a formula from a file: formulaic runs the code left of a `~` as it parses."""
    try:
        tokens = list(tokenize(aliased(text)))
    except Exception as error:  # the parser lets Python's own errors through
        raise InputError(f"{text!r} is not a valid formula.") from error
    for token in tokens:
        if token.token == "~" or (token.kind is token.Kind.OPERATOR and "~" in token.token):
            raise _untrusted(f"The formula {text!r} has a left-hand side")


def _untrusted(problem: str) -> InputError:
    return InputError(
        f"{problem}. A formula is code, so loading this one needs {either('trusted=True', '--trusted')}. "
        "Pass that only for a file from someone you trust."
    )


class _Checker:
    def __init__(self, columns: Collection[Hashable]) -> None:
        self.columns = set(columns)

    def kind(self, node: ast.expr) -> _Kind:
        match node:
            case ast.Constant(value=int() | float()):
                return "number"
            case ast.Constant(value=str()):
                return "text"
            case ast.Constant(value=None):
                return "other"
            case ast.Name(id=name):
                return self.column(unaliased(name))
            case ast.Attribute() if self.name(node) in CONSTANTS:
                return "number"
            case ast.List(elts=items) | ast.Tuple(elts=items):
                for item in items:
                    self.kind(item)
                return "other"
            case ast.UnaryOp(op=ast.UAdd() | ast.USub() | ast.Invert()):
                return self.kind(node.operand)
            case ast.BinOp() if isinstance(node.op, _OPERATORS):
                return self.arithmetic(node)
            case ast.Compare() if all(isinstance(op, _COMPARISONS) for op in node.ops):
                # A chain may stop at its first link.
                kinds = [self.kind(side) for side in (node.left, *node.comparators)]
                return "data" if "data" in kinds[:2] else "number"
            case ast.Call():
                return self.call(node)
        raise _Refused(f"{ast.unparse(node)!r}, which is not among the plain transforms")

    def column(self, name: str) -> _Kind:
        if name not in self.columns:
            raise _Refused(f"the name {name!r}, which is not a column")
        return "data"

    def name(self, node: ast.expr) -> str:
        """What `ALLOWED` and its kin would call this. A column named np hides NumPy, as it does in `evaluate`."""
        match node:
            case ast.Name(id=name) if unaliased(name) == name:
                return name
            case ast.Attribute(value=ast.Name(id="np" | "contr" as owner)) if owner not in self.columns:
                return f"{owner}.{node.attr}"
            case ast.Attribute():
                return f".{node.attr}"
        return ""

    def arithmetic(self, node: ast.BinOp) -> _Kind:
        kinds = {self.kind(node.left), self.kind(node.right)}
        if "data" in kinds and (kinds <= {"data", "number"} or ("text" in kinds and isinstance(node.op, ast.Add))):
            return "data"
        if kinds == {"number"} and isinstance(node.op, _BOUNDED):
            return "number"
        raise _Refused(f"{ast.unparse(node)!r}, arithmetic on literals that could take any amount of time or memory")

    def call(self, node: ast.Call) -> _Kind:
        name = self.name(node.func)
        if name not in ALLOWED:
            raise _Refused(f"{ast.unparse(node.func)!r}, which is not among the plain transforms")
        most, keywords = ALLOWED[name]
        if len(node.args) > most or any(keyword.arg not in keywords for keyword in node.keywords):
            raise _Refused(f"{name} with an argument that is not allowed")
        if name in _STATEFUL and '"' in ast.unparse(node):
            # formulaic pastes such a call between double quotes and runs the result, so a quote would get out.
            raise _Refused(f"a quotation mark in text within {name}()")
        arguments = [*node.args, *(keyword.value for keyword in node.keywords)]
        if name == "Q":
            match arguments:
                case [ast.Constant(value=str(column))]:
                    return self.column(column)
            raise _Refused("Q without a column's name in quotes")
        if name == "C":
            arguments[1:] = [part for argument in arguments[1:] for part in self.without_contrast(argument)]
        if name == ".astype":
            if not all(self.is_type(argument) for argument in arguments):
                raise _Refused("astype with a type that is not a plain one")
            arguments = []
        kinds = [self.kind(argument) for argument in arguments]
        if name.startswith(".") and isinstance(node.func, ast.Attribute):
            kinds = [self.kind(node.func.value)]
        if "data" in (kinds if name.startswith("np.") else kinds[:1]):
            return "data"
        if set(kinds) == {"number"} and not name.startswith(".") and name not in (*_STATEFUL, "C", "hashed"):
            return "number"
        raise _Refused(f"{name} on something other than a column")

    def without_contrast(self, node: ast.expr) -> list[ast.expr]:
        """What is left to check of an argument of C(), once the name of a contrast is set aside."""
        if isinstance(node, ast.Call) and self.name(node.func) in CONTRASTS and all(k.arg for k in node.keywords):
            return [*node.args, *(keyword.value for keyword in node.keywords)]
        return [] if self.name(node) in CONTRASTS else [node]

    def is_type(self, node: ast.expr) -> bool:
        if isinstance(node, ast.Constant):
            return node.value in TYPES
        return self.name(node).removeprefix("np.") in TYPES
