"""The rows of a problem, seen only through sums over blocks."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from balancing.sums import Array, T, add_up, over_blocks, spans


@dataclass(frozen=True)
class Block:
    """Rows with features a = sign * [1, (x - center) / scale], which are formed only on request."""

    x: Array
    q: Array
    center: Array
    scale: Array
    sign: float = 1.0
    start: int = 0

    @property
    def span(self) -> slice:
        """Where these rows stand among all the problem's."""
        return slice(self.start, self.start + len(self.q))

    def scores(self, beta: Array) -> Array:
        """a . beta for each row. beta may have several columns."""
        slopes = (beta[1:].T * (self.sign / self.scale)).T
        scores = self.x @ slopes
        scores += self.sign * beta[0] - self.center @ slopes
        return scores

    def moment(self, v: Array) -> Array:
        """The sum of v a."""
        total = v.sum()
        return self.sign * np.concatenate(([total], (v @ self.x - total * self.center) / self.scale))

    def gram(self, v: Array) -> Array:
        """The sum of v a a', for v >= 0."""
        root = np.sqrt(v)
        scaled = self.x - self.center
        scaled *= root[:, None]
        gram = np.empty((len(self.scale) + 1,) * 2)
        gram[0, 0] = root @ root
        gram[0, 1:] = gram[1:, 0] = root @ scaled / self.scale
        gram[1:, 1:] = scaled.T @ scaled / self.scale / self.scale[:, None]
        return gram

    def features(self) -> Array:
        return np.column_stack([np.full(len(self.q), self.sign), self.terms(slice(None))])

    def terms(self, chosen: slice | Array) -> Array:
        """Some columns of a, counted from the one after the intercept."""
        return self.sign * (self.x[:, chosen] - self.center[chosen]) / self.scale[chosen]

    def take(self, rows: slice | Array) -> Block:
        return replace(self, x=self.x[rows], q=self.q[rows])


class Rows(ABC):
    """Whatever can add a function up over blocks of rows.

    Attributes:
        count: The number of rows.
        mass: The totals of q over the rows of sign +1, and of sign -1.
    """

    count: int
    mass: tuple[float, float]

    @abstractmethod
    def sum(self, function: Callable[[Block], T]) -> T:
        """One pass over the rows."""


class MemoryRows(Rows):
    """Rows in arrays, which can also be listed and sampled."""

    def __init__(self, segments: Sequence[Block]) -> None:
        self.segments = tuple(segments)
        self.count = sum(len(segment.q) for segment in segments)
        plus, minus = (sum(float(s.q.sum()) for s in segments if s.sign == sign) for sign in (1, -1))
        self.mass = (plus, minus)

    def __reduce__(self) -> tuple[type, tuple[tuple[Block, ...]]]:
        return MemoryRows, (self.segments,)

    @cached_property
    def blocks(self) -> list[Block]:
        blocks, start = [], 0
        for s in self.segments:
            for span in spans(0, len(s.q), s.x.shape[1]):
                blocks.append(Block(s.x[span], s.q[span], s.center, s.scale, s.sign, start + span.start))
            start += len(s.q)
        return blocks

    def sum(self, function: Callable[[Block], T]) -> T:
        return add_up(over_blocks(function, self.blocks))

    def collect(self, function: Callable[[Block], Array]) -> Array:
        """A value for every row, in order."""
        return np.concatenate(over_blocks(function, self.blocks))

    def thinned(self, count: int, among: Array | None = None) -> MemoryRows:
        """About `count` rows that stand for all, or for those in a mask.

        One is drawn from each run of neighbours, so that sorted rows do no harm.
        """
        generator, segments, start = np.random.default_rng(0), [], 0
        share = min(1.0, count / (self.count if among is None else among.sum()))
        for segment in self.segments:
            pool = range(len(segment.q)) if among is None else np.flatnonzero(among[start : start + len(segment.q)])
            start += len(segment.q)
            if kept := math.ceil(share * len(pool)):
                picks = (np.arange(kept) + generator.random(kept)) * (len(pool) / kept)
                sample = segment.take(picks.astype(np.intp) if isinstance(pool, range) else pool[picks.astype(np.intp)])
                mass = segment.q.sum() if isinstance(pool, range) else segment.q[pool].sum()
                segments.append(replace(sample, q=sample.q * (mass / sample.q.sum())))
        return MemoryRows(segments)
