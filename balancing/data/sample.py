"""Rows as arrays, sorted so that each stratum's arms are slices."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from balancing.sums import Array, T, ones, spans


@dataclass(frozen=True)
class Sample:
    """Terms x, sampling weights q and base weights, with w and an outcome y once they are known.

    `position` is each row's place in the caller's data. `counts` has the rows of each stratum and arm, in order.
    """

    x: Array
    q: Array
    base: Array
    position: Array
    counts: Array
    w: Array | None = None
    y: Array | None = None

    def __len__(self) -> int:
        return len(self.q)

    def cell(self, stratum: int, arm: int) -> slice:
        start = int(self.counts.ravel()[: stratum * self.counts.shape[1] + arm].sum())
        return slice(start, start + int(self.counts[stratum, arm]))

    def cells(self) -> Iterator[tuple[int, int, slice]]:
        """The stratum, arm and rows of each cell that has rows."""
        start = 0
        for (stratum, arm), count in np.ndenumerate(self.counts):
            if count:
                yield stratum, arm, slice(start, start + int(count))
            start += int(count)

    def blocks(self) -> Iterator[tuple[int, int, slice]]:
        """The same, cut into pieces that fit the cache."""
        for stratum, arm, cell in self.cells():
            for span in spans(cell.start, cell.stop, self.x.shape[1]):
                yield stratum, arm, span

    def by_row(self, values: Array) -> Array:
        """Spread a value for each arm, or for each stratum and arm, over the rows."""
        return np.repeat(np.broadcast_to(values, self.counts.shape).ravel(), self.counts.ravel())

    @property
    def arm(self) -> Array:
        return self.by_row(np.arange(self.counts.shape[1], dtype=np.int8))

    @property
    def stratum(self) -> Array:
        return self.by_row(np.arange(self.counts.shape[0], dtype=np.int16)[:, None])

    def prior(self, rows: slice = slice(None)) -> Array:
        """Sampling weight times base weight."""
        return self.q[rows] if self.base.strides == (0,) else self.q[rows] * self.base[rows]

    def final(self, rows: slice = slice(None)) -> Array:
        assert self.w is not None
        return self.prior(rows) * self.w[rows]

    @property
    def outcome(self) -> Array:
        assert self.y is not None
        return self.y

    def take(self, rows: Array) -> Sample:
        """These rows, which must be in order and may repeat."""
        ends = np.searchsorted(rows, np.cumsum(self.counts))
        return Sample(
            self.x[rows],
            self.q[rows],
            self.base[rows],
            self.position[rows],
            np.diff(ends, prepend=0).reshape(self.counts.shape),
            None if self.w is None else self.w[rows],
            None if self.y is None else self.y[rows],
        )

    def rescaled(self, q: Array | None, base: Array | None) -> Sample:
        """Multiply by a factor for each cell; a base factor of NaN sets the base weights to 1."""
        return replace(
            self,
            q=self.q if q is None else self.q * self.by_row(q),
            base=self.base if base is None else np.nan_to_num(self.base * self.by_row(base), nan=1.0),
        )

    def map(self, function: Callable[[Sample], Sample]) -> Sample:
        return function(self)

    def sum(self, function: Callable[[Sample], T]) -> T:
        return function(self)

    def alongside(self, other: Any, combine: Callable[[Sample, Sample], Sample]) -> Sample:
        return combine(self, other)


class Source(Protocol):
    """One sample in memory, or one for each partition of a Dask frame."""

    def map(self, function: Callable[[Sample], Sample]) -> Source: ...

    def sum(self, function: Callable[[Sample], T]) -> T: ...

    def alongside(self, other: Any, combine: Callable[[Sample, Sample], Sample]) -> Source:
        """Join this with another reading of the same rows."""


def sort_into_cells(arm: Array, stratum: Array | None, q: Array | None, shape: tuple[int, int]) -> tuple[Array, Array]:
    """The rows in the order of their cells, leaving out those with no sampling weight, and the cells' counts."""
    cell = arm if stratum is None else stratum.astype(np.int32) * shape[1] + arm
    size = shape[0] * shape[1]
    if q is not None:
        cell = np.where(q > 0, cell, np.int32(size))
    if size <= 4:
        members = [np.flatnonzero(cell == each) for each in range(size)]
        return np.concatenate(members), np.array([len(rows) for rows in members]).reshape(shape)
    counts = np.bincount(cell, minlength=size)[:size]
    return np.argsort(cell, kind="stable")[: counts.sum()], counts.reshape(shape)


def at_rows(values: Array | None, rows: Array) -> Array:
    return ones(len(rows)) if values is None else values[rows]


def find_origin(x: Array) -> Array:
    """What to subtract from each column so that a large offset costs no precision; 0 for most."""
    probe = x[:: max(len(x) // 256, 1)]
    if not len(probe):
        return np.zeros(x.shape[1])
    return origin_between(probe.min(axis=0), probe.max(axis=0))


def origin_between(low: Array, high: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.where(np.abs(low) > 4 * (high - low), low, 0.0)


def shifted(x: Array, origin: Array) -> Array:
    """Subtract the origin, in place."""
    if origin.any():
        with np.errstate(all="ignore"):
            x -= origin
    return x
