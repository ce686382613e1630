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

    `empty` are the subgroups that were left out because no row with weight has an outcome there, and `one_sided`
    those in which that is so of some arm. `covariance` is that of the effects, where they have a test.
    """

    label: str
    names: Sequence[str]
    effects: Mapping[Hashable, Effect]
    test: Equality | None = None
    empty: tuple[Hashable, ...] = ()
    one_sided: tuple[Hashable, ...] = ()
    covariance: Array | None = None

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
        name, found, test, covariance = frames.title(by, "subgroup"), {}, None, None
        uneven = largest_imbalance(fitted, samples, sizes) if len(fitted.estimand.shown) > 1 else {}
        for number, (group, each) in enumerate(zip(groups, effects, strict=True)):
            cautions, place = list(each.cautions), where(by, group)
            if number in uneven:
                term, smd = uneven[number]
                words = f"Where {place}, the arms are out of balance: {term} has an SMD of {smd:.2f}."
                cautions.append(Message(f"{words} {_remedy(fitted, by)}"))
            found[group] = replace(each, label=f"{each.label}, where {place}", cautions=tuple(cautions))
        if len(groups) > 1:
            values = spread.estimate.values
            gradients = np.array([comparison.of_group(values, number)[1] for number in range(len(groups))])
            covariance = gradients @ spread.covariance @ gradients.T
            test = equality([effects], [covariance])
            if math.sqrt(len(groups)) * np.mean(1 / sizes) > _MOST_NOISE:
                test = replace(test, cautions=("With subgroups this small, the test finds differences too readily.",))
        return cls(f"{effects[0].label}, by {name}", [name], found, test, covariance=covariance)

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
        reasons = {"having no row with both weight and an outcome": self.empty, "lacking an arm": self.one_sided}
        for reason, levels in reasons.items():
            if levels:
                named = listing(map(frames.label_text, levels), most=6)
                found.append(f"Left out, for {reason}: {self.names[0]} {named}.")
        return tuple(dict.fromkeys(found))

    @property
    def p_value(self) -> float:
        """That of the test that the effects are equal."""
        if self.test is None:
            raise InputError(
                f"There is no test among {listing(self)}: it needs two subgroups or more, and one outcome."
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


def equality(effects: Sequence[Sequence[Effect]], covariances: Sequence[Any]) -> Equality:
    """From each data set's effects and their covariance. Over imputations it is Li, Raghunathan and Rubin's D1."""
    from scipy.special import chdtrc, fdtrc

    differences, count = np.diff(np.eye(len(effects[0])), axis=0), len(effects)
    gaps = np.array([[each._linear for each in own] for own in effects]) @ differences.T
    within, mean = differences @ np.mean(covariances, axis=0) @ differences.T, gaps.mean(axis=0)
    inverse, rank = np.linalg.pinv(within, hermitian=True), max(int(np.linalg.matrix_rank(within)), 1)
    statistic, scale, left = float(mean @ inverse @ mean), 1 / rank, math.inf
    if math.isfinite(df := max(each.df for each in effects[0])):
        # With few clusters the covariance is itself uncertain, as in Hotelling's test.
        left = max(df - rank + 1, 1)
        scale *= left / df
    draws = rank * (count - 1)
    if draws and (added := (1 + 1 / count) * float(((gaps - mean) @ inverse * (gaps - mean)).sum()) / draws) > 1e-12:
        statistic /= 1 + added
        if draws > 4:
            imputed = 4 + (draws - 4) * (1 + (1 - 2 / draws) / added) ** 2
        else:
            imputed = draws * (1 + 1 / rank) * (1 + 1 / added) ** 2 / 2
        left = 1 / (1 / left + 1 / imputed)
    p_value = chdtrc(rank, statistic) if math.isinf(left) else fdtrc(rank, left, statistic * scale)
    return Equality(statistic, rank, float(p_value))
