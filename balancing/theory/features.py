"""The feature rows a of a problem, seen only through sums."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from balancing.sums import Array, T, add_up, over_blocks
from balancing.terms.matrix import Matrix
from balancing.terms.sandwich import sandwich
from balancing.theory.gram import Gram, Inverse


@dataclass(frozen=True)
class Features:
    """Rows with weights q and features a = sign * [1, (x - center) / scale], which are formed only on request."""

    x: Matrix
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
        slopes, intercept = self._in_own_units(beta)
        scores = self.x.matvec(slopes)
        scores += intercept
        return scores

    def moment(self, v: Array) -> Array:
        """The sum of v a. v may have several columns."""
        total = v.sum(axis=0)
        terms = (self.x.transpose_matvec(v).T - np.multiply.outer(total, self.center)) / self.scale
        return self.sign * np.concatenate((total[None], terms.T))

    def gram(self, v: Array) -> Gram:
        """The sum of v a a', for v >= 0."""
        corner, cross, diagonal = sandwich(self.x, v, self.center)
        pivot = self.x.pivot
        near = np.concatenate(([1.0], np.delete(self.scale, pivot) if pivot.size else self.scale))
        far = self.scale[pivot]
        corner /= near
        corner /= near[:, None]
        cross /= near
        cross /= far[:, None]
        return Gram(corner, cross, diagonal / far**2, pivot + 1, self.center[pivot] / far)

    def leverage(self, inverse: Inverse) -> Array:
        """a' G^-1 a for each row."""
        if merged := self.x.distinct():
            return replace(self, x=merged[0])._leverage(inverse).take(merged[1])
        return self._leverage(inverse)

    def whitened(self, inverse: Inverse) -> Array:
        """Rows z with z_i . z_k = a_i' G^-1 a_k. They have a column for each of the pivot's levels that occurs here."""
        z = self.scores(inverse.whitener)
        if not inverse.pivot.size:
            return z
        levels = self.x.blocks[-1].tosparse()
        seen = np.unique(levels.indices)
        factors = self.sign * np.sqrt(inverse.reciprocal[seen]) / self.scale[self.x.pivot[seen]]
        return np.column_stack([z, levels[:, seen].toarray() * factors])

    def toarray(self) -> Array:
        return self.sign * np.column_stack([np.ones(len(self.x)), (self.x.toarray() - self.center) / self.scale])

    def uncentred(self) -> sparse.csr_array:
        """sign * [1, x / scale], which is as sparse as x. It is a plus `shift` times the intercept."""
        stacked = sparse.hstack([np.ones((len(self.x), 1)), self.x.tosparse().multiply(1 / self.scale)], format="csr")
        return self.sign * sparse.csr_array(stacked)

    @property
    def shift(self) -> Array:
        return np.concatenate(([0.0], self.center / self.scale))

    def take(self, rows: slice | Array) -> Features:
        return replace(self, x=self.x[rows], q=self.q[rows])

    def _in_own_units(self, beta: Array) -> tuple[Array, Array]:
        """The slopes and the intercept on x itself."""
        slopes = (beta[1:].T * (self.sign / self.scale)).T
        return slopes, self.sign * beta[0] - self.center @ slopes

    def _leverage(self, inverse: Inverse) -> Array:
        found = self.x.squared_lengths(*self._in_own_units(inverse.whitener))
        if inverse.pivot.size:
            found += self.x.blocks[-1].matvec(inverse.reciprocal / self.scale[self.x.pivot] ** 2)
        return found


class Rows(ABC):
    """Whatever can add a function up over pieces of a problem's rows.

    Attributes:
        count: The number of rows.
        mass: The totals of q over the rows of sign +1, and of sign -1.
        listed: The same rows as arrays, or None if they only stream past.
    """

    count: int
    mass: tuple[float, float]
    listed: ListedRows | None

    @abstractmethod
    def sum(self, function: Callable[[Features], T]) -> T:
        """One pass over the rows."""

    @abstractmethod
    def preview(self, count: int) -> ListedRows | None:
        """Rows that stand for all, about `count` of them, if they would save work."""


class ListedRows(Rows):
    """Rows in arrays, which can also be sampled and merged."""

    def __init__(self, segments: Sequence[Features]) -> None:
        self.segments = tuple(segments)
        self.count = sum(len(segment.q) for segment in segments)
        plus, minus = (sum(float(s.q.sum()) for s in segments if s.sign == sign) for sign in (1, -1))
        self.mass = (plus, minus)

    @property
    def listed(self) -> ListedRows:  # type: ignore[override]
        return self

    @cached_property
    def pieces(self) -> list[Features]:
        pieces, start = [], 0
        for s in self.segments:
            for span in s.x.spans(0, len(s.q)):
                pieces.append(Features(s.x[span], s.q[span], s.center, s.scale, s.sign, start + span.start))
            start += len(s.q)
        return pieces

    def sum(self, function: Callable[[Features], T]) -> T:
        return add_up(over_blocks(function, self.pieces))

    def collect(self, function: Callable[[Features], Array]) -> Array:
        """A value for every row, in order."""
        return np.concatenate(over_blocks(function, self.pieces))

    def preview(self, count: int) -> ListedRows | None:
        # A sample would miss most levels of a large category.
        return self.thinned(count) if self.count > 4 * count and not self.segments[0].x.pivoted else None

    def merged(self, at_any_cost: bool = False) -> tuple[ListedRows, Array] | None:
        """Identical rows as one, with their q added, and each row's place among those. No convex fit can tell."""
        segments, places = list[Features](), []
        for segment in self.segments:
            if (found := segment.x.distinct(at_any_cost)) is None:
                return None
            places.append(found[1] + sum(len(each.q) for each in segments) if segments else found[1])
            segments.append(replace(segment, x=found[0], q=np.bincount(found[1], segment.q)))
        return ListedRows(segments), places[0] if len(places) == 1 else np.concatenate(places)

    def thinned(self, count: int, among: Array | None = None) -> ListedRows:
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
                segments.append(replace(sample, q=sample.q * (mass / (sample.q.sum() or 1))))
        return ListedRows(segments)
