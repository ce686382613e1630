"""The rows that an estimate describes: its subgroups, and in a survey those who answered."""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from balancing.data.sample import Sample, Samples
from balancing.errors import InputError, counted
from balancing.inference.cells import Cells
from balancing.sums import Array
from balancing.terms import frames
from balancing.wording import option


class Subgroups(NamedTuple):
    """Those in which every arm has an outcome with weight, those in which none has, and the rest."""

    kept: tuple[Any, ...]
    empty: tuple[Any, ...] = ()
    one_sided: tuple[Any, ...] = ()


def answered(samples: Samples, cells: Cells, groups: list[Any], name: str) -> tuple[Samples, Subgroups, int]:
    """The samples with only the rows that can be compared in a subgroup, the subgroups, and the unanswered rows."""

    def count(sample: Sample) -> tuple[int, Array]:
        gaps = np.isnan(sample.outcome)
        return int(gaps.sum()), cells.sums(cells.of(sample), ~gaps & (sample.final() != 0))

    unanswered, by_cell = samples.sum(count)
    some, every = (each(by_cell.reshape(len(groups), -1), axis=1) for each in (np.any, np.all))
    if not some.any():
        raise InputError(f"The outcome {name} is missing in every row.")
    kept = every if every.any() else some  # with nothing to compare, the estimate names an arm that is lacking
    places = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)

    def within(sample: Sample) -> Sample:
        gaps = np.isnan(sample.outcome)
        group = np.where(gaps, -1, places[sample.extra.get("group", 0)])
        return replace(sample, y=np.where(gaps, 0.0, sample.outcome), extra={**sample.extra, "group": group})

    narrowed = samples.map(within) if unanswered or not kept.all() else samples
    parts = (tuple(itertools.compress(groups, each)) for each in (kept, ~some, some & ~kept))
    return narrowed, Subgroups(*parts), unanswered


def where(by: Any, level: Any) -> str:
    """A subgroup, as a message names it after "where"."""
    shown = repr(level) if isinstance(level, str) else frames.label_text(level)
    return f"{frames.title(by, 'the subgroup')} is {shown}"


def of_those_who_answered(what: str, rows: int) -> str:
    return (
        f"{what} is missing in {counted(rows, 'row')}, so this describes only those who answered. "
        f"To stand for everyone, fit with {option('observed')}."
    )
