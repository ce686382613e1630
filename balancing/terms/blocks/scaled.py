"""Centred categories or sparse columns times a number, without writing them out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from balancing.sums import Array, add_up, spans
from balancing.terms.blocks.block import Block, TwoValued
from balancing.terms.limits import check_dense


@dataclass(frozen=True)
class Scaled(Block):
    """Row i is `factor[i]` times (row i of `inner`, less `center`)."""

    inner: Block
    factor: Array
    center: Array

    is_implicit = True

    @property
    def shape(self) -> tuple[int, int]:
        return self.inner.shape

    @property
    def entries_by_row(self) -> float:
        """A conic solver would be given every one."""
        return self.shape[1]

    def take(self, rows: slice | Array) -> Scaled:
        return Scaled(self.inner.take(rows), self.factor[rows], self.center)

    def matvec(self, beta: Array) -> Array:
        return ((self.inner.matvec(beta) - self.center @ beta).T * self.factor).T

    def transpose_matvec(self, v: Array) -> Array:
        scaled = (v.T * self.factor).T
        return self.inner.transpose_matvec(scaled) - np.multiply.outer(self.center, scaled.sum(axis=0))

    def moments(self, v: Array) -> tuple[Array, Array]:
        scaled = v * self.factor**2
        first, second = self.inner.moments(scaled)
        return self.transpose_matvec(v), second - self.center * (2 * first - self.center * scaled.sum())

    def toarray(self, columns: slice | Array = slice(None)) -> Array:
        return (self.inner.toarray(columns) - self.center[columns]) * self.factor[:, None]

    def tosparse(self) -> sparse.csr_array:
        check_dense(*self.shape)
        return sparse.vstack([sparse.csr_array(x) for x in self._pieces()], format="csr")

    def extent(self) -> tuple[Array, Array]:
        ends = add_up(map(TwoValued.of, self._pieces()))
        return ends.low, ends.high

    def two_valued(self) -> TwoValued:
        found = TwoValued.of(self.take(slice(None, None, max(self.shape[0] // 256, 1))).toarray())
        return add_up(map(TwoValued.of, self._pieces())) if found.flags.any() else found

    def cross(self, v: Array, other: Block) -> Array:
        scaled = v * self.factor
        own = self.inner.sandwich(scaled) if other is self.inner else self.inner.cross(scaled, other)
        return own - np.outer(self.center, other.transpose_matvec(scaled))

    def _pieces(self) -> Iterator[Array]:
        return (self.take(span).toarray() for span in spans(0, *self.shape))
