"""The rows that an estimate describes: its subgroups, and in a survey those who answered."""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from balancing.data.sample import Sample, Samples
from balancing.errors import InputError, counted
from balancing.sums import Array
from balancing.terms import frames
from balancing.wording import option


def answered(samples: Samples, groups: list[Any], name: str) -> tuple[Samples, list[Any], int]:
    """The samples with unanswered rows in no subgroup, the subgroups whose answers have weight, and those rows."""

    def count(sample: Sample) -> tuple[int, Array]:
        gaps, group = np.isnan(sample.outcome), sample.extra.get("group")
        if group is None:
            return int(gaps.sum()), np.array([(~gaps & (sample.arm == 0)).sum()])
        return int(gaps.sum()), np.bincount(group[~gaps & (sample.final() != 0) & (group >= 0)], minlength=len(groups))

    unanswered, answers = samples.sum(count)
    if not answers.any():
        raise InputError(f"The outcome {name} is missing in every row.")
    places = np.append(np.where(answers > 0, np.cumsum(answers > 0) - 1, -1), -1)

    def within(sample: Sample) -> Sample:
        gaps = np.isnan(sample.outcome)
        group = np.where(gaps, -1, places[sample.extra.get("group", 0)])
        return replace(sample, y=np.where(gaps, 0.0, sample.outcome), extra={**sample.extra, "group": group})

    narrowed = samples.map(within) if unanswered or not answers.all() else samples
    return narrowed, list(itertools.compress(groups, answers)), unanswered


def where(by: Any, level: Any) -> str:
    """A subgroup, as a message names it after "where"."""
    shown = repr(level) if isinstance(level, str) else frames.label_text(level)
    return f"{frames.title(by, 'the subgroup')} is {shown}"


def of_those_who_answered(what: str, rows: int) -> str:
    return (
        f"{what} is missing in {counted(rows, 'row')}, so this describes only those who answered. "
        f"To stand for everyone, fit with {option('observed')}."
    )
