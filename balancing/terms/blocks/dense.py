"""Columns of numbers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from balancing.sums import Array, add_up, over_blocks, spans
from balancing.terms.blocks.block import Block, TwoValued

_ROWS_JOINED = 16


@dataclass(frozen=True)
class Dense(Block):
    """`values` less any `origin`. A narrow type stays as it is, and is widened a few rows at a time."""

    values: Array
    origin: Array | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape

    @property
    def entries_by_row(self) -> float:
        return self.shape[1]

    def take(self, rows: slice | Array) -> Dense:
        return Dense(self.values[rows], self.origin)

    def shifted(self, origin: Array) -> Dense:
        """Less the origin. Doubles are changed in place."""
        if self.values.dtype != np.float64:
            return Dense(self.values, origin)
        with np.errstate(all="ignore"):
            np.subtract(self.values, origin, out=self.values)
        return self

    def matvec(self, beta: Array) -> Array:
        if self._is_ready:
            return self.values @ beta
        return np.concatenate([x @ beta for _, x in self._pieces()])

    def transpose_matvec(self, v: Array) -> Array:
        if self._is_ready:
            return (v.T @ self.values).T
        return add_up((v[span].T @ x).T for span, x in self._pieces())

    def moments(self, v: Array) -> tuple[Array, Array]:
        # Equal weights need no block of squares, which costs as much again.
        equal = v.min() == v.max()
        # The squares go first: their arithmetic hides the wait for memory.
        second, first = add_up(
            (v[0] * _sums_of_squares(x) if equal else v[span] @ (x * x), v[span] @ x) for span, x in self._pieces()
        )
        return first, second

    def toarray(self, columns: slice | Array = slice(None)) -> Array:
        x = self.values[:, columns].astype(np.float64, copy=False)
        return x if self.origin is None else x - self.origin[columns]

    def tosparse(self) -> sparse.csr_array:
        return sparse.csr_array(self.toarray())

    def extent(self) -> tuple[Array, Array]:
        origin = np.zeros(1) if self.origin is None else self.origin
        return self.values.min(axis=0) - origin, self.values.max(axis=0) - origin

    def two_valued(self) -> TwoValued:
        count, width = self.shape
        found = TwoValued.of(self.take(slice(None, None, max(count // 256, 1))).toarray())
        suspects = np.flatnonzero(found.flags)
        if count >= 512 and suspects.size:
            whole = add_up(
                over_blocks(lambda span: TwoValued.of(self.take(span).toarray(suspects)), spans(0, count, width))
            )
            found.flags[suspects], found.low[suspects], found.high[suspects] = whole.flags, whole.low, whole.high
        return found

    @property
    def _is_ready(self) -> bool:
        """Whether BLAS can take the values as they are."""
        return self.origin is None and self.values.dtype == np.float64

    def _pieces(self) -> Iterator[tuple[slice, Array]]:
        return ((span, self.take(span).toarray()) for span in spans(0, *self.shape) or [slice(None)])


def _sums_of_squares(x: Array) -> Array:
    """By column. NumPy's inner loop runs along a row, so short rows are laid end to end."""
    count, width = len(x) // _ROWS_JOINED, x.shape[1]
    long, rest = x[: count * _ROWS_JOINED].reshape(count, _ROWS_JOINED * width), x[count * _ROWS_JOINED :]
    return np.einsum("ij,ij->j", long, long).reshape(_ROWS_JOINED, width).sum(axis=0) + (rest * rest).sum(axis=0)
