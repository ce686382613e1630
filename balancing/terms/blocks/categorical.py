"""Indicators of levels, held as codes: a score is a lookup, and a moment is a count."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from balancing.sums import Array
from balancing.terms.blocks.block import Block, TwoValued
from balancing.terms.blocks.sparse import Sparse
from balancing.terms.limits import MOST_CROSSED

_SMALL_TABLE = 4_000_000


@dataclass(frozen=True)
class Categorical(Block):
    """Row i is row `codes[i]` of `cells`. Several small categories share one code, and so one lookup."""

    codes: Array
    cells: Sparse

    @classmethod
    def of(cls, codes: Sequence[Array], levels: Sequence[int]) -> Categorical:
        """One code for each category, with -1 where a row has none of its levels."""
        sizes = [count + bool((each < 0).any()) for each, count in zip(codes, levels, strict=True)]
        joint = np.zeros(len(codes[0]), np.int32)
        for each, count, size in zip(codes, levels, sizes, strict=True):
            joint *= size
            joint += np.where(each < 0, np.int32(count), each) if size > count else each
        table = np.indices(sizes).reshape(len(sizes), -1).T
        known = table < np.array(levels)
        columns = (table + np.cumsum([0, *levels[:-1]]))[known]
        pointers = np.concatenate(([0], np.cumsum(known.sum(axis=1))))
        cells = sparse.csr_array((np.ones(len(columns)), columns, pointers), (len(table), sum(levels)))
        return cls(joint.astype(np.intp), Sparse(cells))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.codes), self.cells.shape[1]

    @property
    def entries_by_row(self) -> float:
        return self.cells.entries_by_row

    def take(self, rows: slice | Array) -> Categorical:
        return Categorical(self.codes[rows], self.cells)

    def matvec(self, beta: Array) -> Array:
        if beta.ndim > 1 and len(self.codes) < self.cells.shape[0]:
            return self.tosparse() @ beta
        return self.cells.matvec(beta).take(self.codes, axis=0)

    def matvec_by_span(self, beta: Array) -> Callable[[slice], Array]:
        if len(self.codes) < self.cells.shape[0]:
            return super().matvec_by_span(beta)
        table = self.cells.matvec(beta)
        return lambda span: table.take(self.codes[span], axis=0)

    def transpose_matvec(self, v: Array) -> Array:
        if v.ndim == 1:
            return self.cells.transpose_matvec(self._totals(v))
        count = len(self.codes)
        members = sparse.csc_array((np.ones(count), self.codes, np.arange(count + 1)), (self.cells.shape[0], count))
        return self.cells.transpose_matvec(members @ v)

    def moments(self, v: Array) -> tuple[Array, Array]:
        return self.cells.moments(self._totals(v))

    def toarray(self, columns: slice | Array = slice(None)) -> Array:
        if len(self.codes) < self.cells.shape[0]:
            return self.cells.take(self.codes).toarray(columns)
        return self.cells.toarray(columns).take(self.codes, axis=0)

    def tosparse(self) -> sparse.csr_array:
        return self.cells.values[self.codes]

    def extent(self) -> tuple[Array, Array]:
        return self._occupied().extent()

    def two_valued(self) -> TwoValued:
        return self._occupied().two_valued()

    def sandwich(self, v: Array) -> Array:
        return self.cells.cross(self._totals(v), self.cells)

    def cross(self, v: Array, other: Block) -> Array:
        if not isinstance(other, Categorical):
            return super().cross(v, other)
        shape = self.cells.shape[0], other.cells.shape[0]
        if shape[0] * shape[1] <= min(_SMALL_TABLE, 16 * len(v)):
            table = np.bincount(self.codes * shape[1] + other.codes, v, shape[0] * shape[1]).reshape(shape)
            return other.cells.transpose_matvec(self.cells.transpose_matvec(table).T).T
        narrow, wide = sorted((other, self), key=lambda block: block.shape[1])
        entries = int(narrow.entries_by_row)
        if (np.diff(narrow.cells.values.indptr) == entries).all() and wide.cells.shape[0] * narrow.shape[
            1
        ] <= MOST_CROSSED:
            # Every cell has the same number of entries, and each of them is one cross-tabulation.
            columns, data = (
                each.reshape(-1, entries).T for each in (narrow.cells.values.indices, narrow.cells.values.data)
            )
            flat, starts = np.zeros(wide.cells.shape[0] * narrow.shape[1]), wide.codes * narrow.shape[1]
            for places, values in zip(columns, data, strict=True):
                weights = v if (values == 1).all() else v * values.take(narrow.codes)
                np.add.at(flat, starts + places.take(narrow.codes), weights)
            product = wide.cells.transpose_matvec(flat.reshape(-1, narrow.shape[1]))
            return product if wide is self else product.T
        return (
            self.cells.values.T @ (sparse.csr_array((v, (self.codes, other.codes)), shape) @ other.cells.values)
        ).toarray()

    def _totals(self, v: Array) -> Array:
        return np.bincount(self.codes, v, self.cells.shape[0])

    def _occupied(self) -> Sparse:
        return self.cells.take(np.flatnonzero(np.bincount(self.codes)))
