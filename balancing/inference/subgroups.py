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
from balancing.inference.comparison import Comparison
from balancing.inference.result import Effect
from balancing.inference.variance import Spread
from balancing.terms import frames
from balancing.wording import Message, either


@dataclass(frozen=True, repr=False)
class Equality(Record):
    """A Wald test that the effects are equal, on the scale of their standard errors."""

    statistic: float
    df: int
    p_value: float

    def _lines(self) -> tuple[str, dict[str, str]]:
        figures = f"{self.statistic:.3g} on {self.df} degree{'s' * (self.df != 1)} of freedom"
        return "Test that the subgroups are equal", {"chi-squared": figures, "p-value": f"{self.p_value:.3g}"}


@dataclass(frozen=True, repr=False, eq=False)
class Effects(Tabular, Mapping[Hashable, Effect]):
    """A mapping from each level to its `Effect`. `test` is None for the shares of an outcome, and for one subgroup."""

    label: str
    names: Sequence[str]
    effects: Mapping[Hashable, Effect]
    test: Equality | None = None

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
    ) -> Effects:
        name, found = frames.title(by, "subgroup"), {}
        uneven = largest_imbalance(fitted, samples, len(groups)) if len(fitted.estimand.shown) > 1 else {}
        remedy = either(f"balance(..., by={by!r})" if frames.is_name(by) else "balance(..., by=)", f"--by {name}")
        for number, (group, each) in enumerate(zip(groups, effects, strict=True)):
            cautions = each.cautions
            if number in uneven:
                term, smd = uneven[number]
                words = f"Where {name} is {group!r}, the arms are out of balance: {term} has an SMD of {smd:.2f}."
                cautions += (Message(f"{words} {remedy} mends that."),)
            found[group] = replace(each, label=f"{each.label}, where {name} is {group!r}", cautions=cautions)
        gradients = np.array([comparison.of_group(spread.estimate.values, number)[1] for number in range(len(groups))])
        test = _equality(effects, gradients @ spread.covariance @ gradients.T) if len(groups) > 1 else None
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
        return tuple(dict.fromkeys(caution for each in self.values() for caution in each.cautions))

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
        if first.scale != "difference":
            notes.append("std_error is that of the ratio's logarithm.")
        if first.treated is not None and first.treated != 1:
            notes.append(f"The treated level is {first.treated!r}.")
        if self.test is not None:
            notes.append(f"Test that the subgroups are equal: p = {self.test.p_value:.3g}.")
        return self.label, self.frame(), [*notes, *(f"Caution: {each}" for each in self.cautions)]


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
