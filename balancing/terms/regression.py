"""The outcome and the design matrix of a regression's formula, with a reference level for each category."""

import re
import warnings
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import DataMismatchWarning
from formulaic.parser.types import Factor, Term

from balancing.errors import InputError
from balancing.sums import Array
from balancing.terms import arithmetic, formula, frames
from balancing.terms.factors import for_code
from balancing.terms.limits import check_dense, check_levels
from balancing.terms.table import Table
from balancing.terms.terms import Terms


@dataclass(frozen=True)
class RegressionFormula:
    """`left` is the outcome, and `columns` all that both sides read."""

    text: str
    left: Terms
    right: str
    columns: list[Hashable]

    @classmethod
    def parse(cls, text: object, known: list[Hashable]) -> "RegressionFormula":
        left, tilde, right = formula.aliased(text).partition("~") if isinstance(text, str) else ("", "", "")
        if not (tilde and left.strip() and right.strip()):
            raise InputError(f"A regression needs a formula with an outcome, such as 'y ~ treat + age'; not {text!r}.")
        if "|" in formula.outside_calls(right) or right.strip() in (".", "0", "-1"):
            raise InputError(f"A regression's formula must name its terms, and takes no random effects; not {text!r}.")
        computed = re.search(r"[-+*/^<>=]", formula.outside_calls(left))  # as in R, post - pre is a difference
        outcome = _terms(f"I({left.strip()})" if computed else left, known)
        if len(outcome.factors) > 1:
            raise InputError(f"A regression takes one outcome, not {formula.as_written(left).strip()}.")
        predictors = [] if right.strip() == "1" else _terms(f"({right})", known).columns
        return cls(str(text), outcome, right, list(dict.fromkeys([*outcome.columns, *predictors])))

    def evaluate(self, table: Table) -> tuple[Array, Array, list[str], Array | None]:
        """y, the matrix, its columns' names in the formula's order, and the sum of any offsets."""
        for name in self.columns:
            if (gaps := table.column(name).isna().to_numpy()).any():
                advice = "The weights balance these rows too, so impute the values, or drop the rows and fit again."
                raise frames.bad_values(f"The column {name!r}", "missing", gaps, table.index, advice)
        outcome = self.left.factors[0].learn(table, {}, None)
        if outcome.levels is not None or len(outcome.names) > 1:
            example = f"I({outcome.name} == {(outcome.levels or [1])[-1]!r})"
            raise InputError(f"The outcome {outcome.name} must be one column of numbers. For a level, write {example}.")
        y = np.asarray(outcome.values(table, {})[0], dtype=float)
        x, names, offsets = self._matrix(table)
        for name, values in zip([outcome.name, *names], [y, *x.T], strict=True):
            frames.check_finite(values, f"The term {name}", table.index, "The expression is undefined there.")
        if not offsets:
            return y, x, names, None
        if len(offsets) == len(names):
            raise InputError(f"The formula {self.text!r} has no coefficient to estimate.")
        kept = [place for place in range(len(names)) if place not in offsets]
        return y, x[:, kept], [names[place] for place in kept], x[:, offsets].sum(axis=1)

    def _matrix(self, table: Table) -> tuple[Array, list[str], list[int]]:
        """Also the places of the columns that are offsets."""
        columns, written, terms = dict[Hashable, pd.Series](), {}, []
        for name in self.columns:
            values = pd.Series(for_code(table.column(name), False), copy=False)
            if not frames.is_numeric(values):
                levels = frames.Labelled(values).levels()
                check_levels(str(name), len(levels), len(values))
                check_dense(len(values), len(levels))
                values = pd.Series(pd.Categorical.from_codes(frames.Labelled(values).codes(levels, str(name)), levels))
            columns[name] = columns[formula.alias(str(name))] = values
        for term in Formula(self.right, _ordering="none"):
            factors = []
            for factor in term.factors:
                kind = factor.eval_method.value
                code = arithmetic.guarded(factor.expr) if kind == "python" else factor.expr
                written[code] = formula.unaliased(factor.expr) if kind == "lookup" else formula.as_written(factor.expr)
                factors.append(Factor(code, eval_method=kind))
            terms.append(Term(factors))
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)  # or an unlisted level would join the reference
                matrix = SimpleFormula(terms, _ordering="none").get_model_matrix(
                    pd.DataFrame(columns, copy=False),
                    context=formula.FUNCTIONS | arithmetic.FUNCTIONS | {"Q": columns.__getitem__, "offset": _offset},
                    output="numpy",
                    na_action="raise",
                )
                x = np.asarray(matrix, dtype=float)
        except Exception as error:  # the code is the user's, and may raise anything
            raise InputError(
                f"The formula {self.text!r} cannot be computed: {formula.as_written(str(error))}"
            ) from error
        names = list(matrix.model_spec.column_names)
        for code in sorted(written, key=len, reverse=True):
            names = [name.replace(code, written[code]) for name in names]
        offsets = []
        for term, places in matrix.model_spec.term_indices.items():
            name = ":".join(written.get(factor.expr, factor.expr) for factor in term.factors)
            if any(factor.expr.startswith("offset(") for factor in term.factors):
                if len(term.factors) > 1:
                    raise InputError(f"An offset is a term of its own, so {name} has no meaning.")
                offsets += places
            elif not places and len(term.factors) == 1:
                raise InputError(f"In the regression, {name} has one level, or adds nothing. Leave it out.")
        return x, names, offsets


def _offset(values: object) -> Array:
    return np.asarray(values, dtype=float)


def _terms(side: str, known: list[Hashable]) -> Terms:
    try:
        return Terms.parse(formula.as_written(side).strip(), known)
    except InputError as error:  # the parser speaks of the covariates
        words = str(error).replace(", or pass a list of column names", "")
        raise InputError(re.sub("^covariates ", "The regression ", words)) from error
