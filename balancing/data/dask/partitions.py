"""A Dask frame as a source: every partition becomes a sample, afresh on each pass, and only sums come back."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import dask
import pandas as pd

from balancing.data.dataset import scatter
from balancing.data.request import UsableRows
from balancing.data.sample import Sample
from balancing.sums import Array, T, add_up
from balancing.terms.frames import Table

Read = Callable[[UsableRows, int], Sample]
_FAN_IN = 16


@dataclass(frozen=True)
class Opener:
    """How a partition's usable rows are found: the column of each role, and the columns whose gaps drop a row."""

    roles: Mapping[str, Hashable]
    required: Sequence[Hashable]
    missing: str

    def __call__(self, partition: pd.DataFrame) -> UsableRows:
        return UsableRows.of(Table(partition), self.roles, self.required, self.missing)


@dataclass
class Tally:
    passes: int = 0


@dataclass(frozen=True)
class Partitions:
    """`frames` are the data and any target sample. `read` is told which of the two a partition is from."""

    frames: Sequence[Any]
    openers: Sequence[Opener]
    columns: Sequence[Hashable]
    read: Read
    tally: Tally = field(default_factory=Tally)

    def map(self, function: Callable[[Sample], Sample]) -> Partitions:
        return replace(self, read=partial(_then, self.read, function))

    def sum(self, function: Callable[[Sample], T]) -> T:
        return self.gather(partial(_then, self.read, function))

    def alongside(self, other: Partitions, combine: Callable[[Sample, Sample], Sample]) -> Partitions:
        """Two readings of the same rows, joined."""
        return replace(
            self, columns=[*self.columns, *other.columns], read=partial(_both, self.read, other.read, combine)
        )

    def gather(self, function: Callable[[UsableRows, int], T]) -> T:
        """One pass. The sums are added in a fixed tree, so that they do not depend on the scheduler."""
        self.tally.passes += 1
        reports = []
        for number, opener in enumerate(self.openers):
            task = dask.delayed(partial(_opened, function, opener, number))
            reports += [task(partition) for partition in self.projected(number).to_delayed()]
        while len(reports) > 1:
            reports = [dask.delayed(add_up)(reports[k : k + _FAN_IN]) for k in range(0, len(reports), _FAN_IN)]
        return reports[0].compute()

    def series(self, values: Callable[[Sample], Array], name: str) -> Any:
        """A lazy Series with the data's own partitions and index."""
        place = partial(_placed, self.read, self.openers[0], values, name)
        return self.projected(0).map_partitions(place, meta=(name, "float64"))

    def projected(self, number: int) -> Any:
        """Only the columns in use, so that no others are read from disk."""
        frame, opener = self.frames[number], self.openers[number]
        wanted = {*self.columns, *opener.roles.values(), *opener.required}
        return frame[[name for name in frame.columns if name in wanted] or list(frame.columns[:1])]


def _then(read: Read, function: Callable[[Sample], T], usable: UsableRows, number: int) -> T:
    return function(read(usable, number))


def _both(
    first: Read, second: Read, combine: Callable[[Sample, Sample], Sample], usable: UsableRows, number: int
) -> Sample:
    return combine(first(usable, number), second(usable, number))


def _opened(function: Callable[[UsableRows, int], T], opener: Opener, number: int, partition: pd.DataFrame) -> T:
    return function(opener(partition), number)


def _placed(
    read: Read, opener: Opener, values: Callable[[Sample], Array], name: str, partition: pd.DataFrame
) -> pd.Series:
    usable = opener(partition)
    sample = read(usable, 0)
    return scatter(values(sample), sample.position, usable, partition.index, name)
