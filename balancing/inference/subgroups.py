"""Several effects side by side: by subgroup, or by the levels of an outcome."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from balancing.data.sample import Samples
from balancing.diagnostics.by_group import largest_imbalance
from balancing.display import Record, Tabular
from balancing.errors import InputError, listing, unknown
from balancing.fitting.fitted import Fitted
from balancing.inference import support
from balancing.inference.comparison import Comparison
from balancing.inference.domains import where
from balancing.inference.result import Effect
from balancing.inference.variance import Spread
from balancing.sums import Array
from balancing.terms import frames
from balancing.wording import Message, either, option

# Past this, sqrt(subgroups) times the mean of 1 / effective rows, a test at 5% rejects more than 7.5% of true nulls.
_MOST_NOISE = 0.085


@dataclass(frozen=True, repr=False)
class Equality(Record):
    """A Wald test that the effects are equal, on the scale of their standard errors."""

    statistic: float
    df: int
    p_value: float
    cautions: tuple[str, ...] = ()

    def _lines(self) -> tuple[str, dict[str, str]]:
        figures = f"{self.statistic:.3g} on {self.df} degree{'s' * (self.df != 1)} of freedom"
        lines = {"chi-squared": figures, "p-value": f"{self.p_value:.3g}", "caution": " ".join(self.cautions)}
        return "Test that the subgroups are equal", {name: line for name, line in lines.items() if line}


@dataclass(frozen=True, repr=False, eq=False)
class Effects(Tabular, Mapping[Hashable, Effect]):
    """A mapping from each level to its `Effect`. `test` is None for the shares of an outcome, and for one subgroup.

    `empty` are the subgroups that were left out because no row with weight has an outcome there.
    """

    label: str
    names: Sequence[str]
    effects: Mapping[Hashable, Effect]
    test: Equality | None = None
    empty: tuple[Hashable, ...] = ()

    @classmethod
    def by_subgroup(
        cls,
        fitted: Fitted,
        comparison: Comparison,
        by: Any,
        groups: Sequence[Hashable],
        effects: Sequence[Effect],
        spread: Spread,
        samples: Samples,
        sizes: Array,
    ) -> Effects:
        """`sizes` are the effective rows of the arms that are compared, by subgroup."""
        name, found, test = frames.title(by, "subgroup"), {}, None
        uneven = largest_imbalance(fitted, samples, sizes) if len(fitted.estimand.shown) > 1 else {}
        for number, (group, each) in enumerate(zip(groups, effects, strict=True)):
            cautions, place = [*each.cautions, *support.of_replicates(spread)], where(by, group)
            if number in uneven:
                term, smd = uneven[number]
                words = f"Where {place}, the arms are out of balance: {term} has an SMD of {smd:.2f}."
                cautions.append(Message(f"{words} {_remedy(fitted, by)}"))
            found[group] = replace(each, label=f"{each.label}, where {place}", cautions=tuple(cautions))
        if len(groups) > 1:
            values = spread.estimate.values
            gradients = np.array([comparison.of_group(values, number)[1] for number in range(len(groups))])
            test = _equality(effects, gradients @ spread.covariance @ gradients.T)
            if math.sqrt(len(groups)) * np.mean(1 / sizes) > _MOST_NOISE:
                test = replace(test, cautions=("With subgroups this small, the test finds differences too readily.",))
        return cls(f"{effects[0].label}, by {name}", [name], found, test)

    def __getitem__(self, level: Hashable) -> Effect:
        if level not in self.effects:
            raise KeyError(str(unknown("level", level, self.effects)))
        return self.effects[level]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.effects)

    def __len__(self) -> int:
        return len(self.effects)

    @property
    def cautions(self) -> tuple[str, ...]:
        found = [caution for each in self.values() for caution in each.cautions]
        found += self.test.cautions if self.test else ()
        if self.empty:
            levels = listing(map(frames.label_text, self.empty), most=6)
            found.append(f"Left out, for having no row with both weight and an outcome: {self.names[0]} {levels}.")
        return tuple(dict.fromkeys(found))

    @property
    def p_value(self) -> float:
        """That of the test that the effects are equal."""
        if self.test is None:
            raise InputError(
                f"There is no test among {listing(self)}: it needs two subgroups or more, from one data set."
            )
        return self.test.p_value

    def frame(self) -> pd.DataFrame:
        """A row for each level, with `estimate`, `std_error`, `low`, `high` and `p_value`."""
        rows = [(each.estimate, each.std_error, *each.interval, each.p_value) for each in self.values()]
        levels = list(self)
        index = pd.MultiIndex.from_tuples(levels) if len(self.names) > 1 else pd.Index(levels, tupleize_cols=False)
        return pd.DataFrame(
            rows, index.set_names(list(self.names)), ["estimate", "std_error", "low", "high", "p_value"]
        )

    def plot(self, *, ax: Any = None) -> Any:
        """A forest plot, on `ax` or a new figure."""
        return self._drawn("forest", ax)

    def _table(self) -> tuple[str, pd.DataFrame, list[str]]:
        first = next(iter(self.values()))
        notes = [f"low and high are the {100 * first.level:g}% interval ({first.variance})."]
        if any(each.widened for each in self.values()):
            notes.append("Each interval holds both the estimate and the corrected interval (augmented).")
        if first.scale != "difference":
            notes.append("std_error is that of the ratio's logarithm.")
        if first.treated is not None and first.treated != 1:
            notes.append(f"The treated level is {first.treated!r}.")
        if self.test is not None:
            notes.append(f"Test that the subgroups are equal: p = {self.test.p_value:.3g}.")
        return self.label, self.frame(), [*notes, *(f"Caution: {each}" for each in self.cautions)]


def _remedy(fitted: Fitted, by: Any) -> str:
    strata = fitted.dataset.roles.get("by")
    if fitted.estimand.step is not None:
        return "A fit to that subgroup's rows alone mends that."
    if frames.is_name(strata) and frames.title(by, "") == str(strata):
        exact = f"{option('method', 'entropy')} with no tolerance and no ridge"
        return f"The subgroups are strata already, so it takes exact balance to mend that, such as {exact}."
    if not frames.is_name(by):
        return f"{either('The same by= in balance()', '--by ' + frames.title(by, 'subgroup'))} mends that."
    return f"{either(f'balance(..., by={by!r})', f'--by {by}')} mends that."


def _equality(effects: Sequence[Effect], covariance: Any) -> Equality:
    from scipy.special import chdtrc, fdtrc

    differences = np.diff(np.eye(len(effects)), axis=0)
    gaps, spread = differences @ [each._linear for each in effects], differences @ covariance @ differences.T
    statistic, rank = (
        float(gaps @ np.linalg.pinv(spread, hermitian=True) @ gaps),
        max(int(np.linalg.matrix_rank(spread)), 1),
    )
    df = max(each.df for each in effects)
    # With few clusters the covariance is itself uncertain, as in Hotelling's test.
    left = max(df - rank + 1, 1)
    p_value = chdtrc(rank, statistic) if math.isinf(df) else fdtrc(rank, left, statistic * left / (df * rank))
    return Equality(statistic, rank, float(p_value))
