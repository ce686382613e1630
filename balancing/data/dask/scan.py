"""The first pass over a Dask frame, which finds the labels: arms, strata, and the levels of each category."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from balancing.data.roles import UsableRows
from balancing.errors import InputError
from balancing.terms import frames
from balancing.terms.factors import Factor
from balancing.terms.frames import label_codes
from balancing.terms.limits import MOST_LEVELS, check_levels
from balancing.wording import either


@dataclass(frozen=True)
class Labels:
    """Labels seen so far. Past the limit on levels no more are kept, since they will be refused."""

    seen: Sequence[Any]

    def __add__(self, other: Labels) -> Labels:
        # A partition that has every label also has their right order, which may be a categorical's own.
        for whole, part in ((self, other), (other, self)):
            if set(part.seen) <= set(whole.seen) or len(whole.seen) > MOST_LEVELS:
                return whole
        return Labels(frames.in_order(list({*self.seen, *other.seen})))


@dataclass(frozen=True)
class Found:
    """A factor as some partitions showed it."""

    factor: Factor

    def __add__(self, other: Found) -> Found:
        ours, theirs = self.factor.levels, other.factor.levels
        if ours is None or theirs is None:
            return other if ours is None else self
        return Found(replace(self.factor, levels=tuple((Labels(ours) + Labels(theirs)).seen)))

    def checked(self, rows: int) -> Factor:
        check_levels(self.factor.name, len(self.factor.levels or ()), rows)
        return self.factor


def scan(factors: Sequence[Factor], usable: UsableRows, number: int) -> dict[Any, Any]:
    """One partition's report, which can be added to another's."""
    report: dict[Any, Any] = {("rows", number): len(usable.table), ("dropped", number): usable.dropped}
    if len(usable.table):
        report |= {
            role: Labels(label_codes(usable.roles[role])[0]) for role in ("treatment", "by") if role in usable.roles
        }
        report |= {place: Found(_learn(factor, usable)) for place, factor in enumerate(factors)}
    return report


def _learn(factor: Factor, usable: UsableRows) -> Factor:
    learned = replace(factor, state={}).learn(usable.table, {}, None)
    if factor.code is not None and (learned.state or not learned.is_row_by_row(usable.table, {})):
        raise InputError(
            f"The term {factor.code} depends on other rows than its own, so it would differ between the partitions of "
            f"a Dask frame. Add it to {either('the frame', 'the files')} as a column first."
        )
    return learned
