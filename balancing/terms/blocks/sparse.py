"""Columns that are mostly zero."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from balancing.sums import Array, spans
from balancing.terms.blocks.block import Block, TwoValued

_PAIRS_AT_ONCE = 100_000
# A pair of entries costs about as much as this many multiplications in a dense product.
_COST_OF_A_PAIR = 300


@dataclass(frozen=True)
class Sparse(Block):
    """`values` are doubles, with sorted indices and no repeated ones."""

    values: sparse.csr_array

    @classmethod
    def of(cls, matrix: sparse.sparray) -> Sparse:
        """The matrix may be changed in place."""
        values = sparse.csr_array(matrix, dtype=np.float64)
        values.sum_duplicates()
        return cls(values)

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape

    @property
    def entries_by_row(self) -> float:
        return len(self.values.data) / max(self.shape[0], 1)

    def take(self, rows: slice | Array) -> Sparse:
        if not isinstance(rows, slice) or rows.step not in (None, 1):
            return Sparse(self.values[rows])
        # SciPy copies a slice of rows, even when handed views.
        start, stop, _ = rows.indices(self.shape[0])
        pointers, view = self.values.indptr[start : stop + 1], sparse.csr_array((stop - start, self.shape[1]))
        entries = slice(pointers[0], pointers[-1])
        view.data, view.indices = self.values.data[entries], self.values.indices[entries]
        view.indptr = pointers - pointers[0]
        return Sparse(view)

    def matvec(self, beta: Array) -> Array:
        return self.values @ beta

    def transpose_matvec(self, v: Array) -> Array:
        return self._transposed @ v

    def moments(self, v: Array) -> tuple[Array, Array]:
        first = self.transpose_matvec(v)
        return first, first if self._all_ones else self._transposed.power(2) @ v

    def toarray(self, columns: slice | Array = slice(None)) -> Array:
        whole = isinstance(columns, slice) and columns == slice(None)
        return (self.values if whole else self._by_column[:, columns]).toarray()

    def tosparse(self) -> sparse.csr_array:
        return self.values

    def extent(self) -> tuple[Array, Array]:
        full = self.filled == self.shape[0]
        if self._all_ones:
            return full * 1.0, (self.filled > 0) * 1.0
        low, high = np.where(full, np.inf, 0.0), np.where(full, -np.inf, 0.0)
        with np.errstate(invalid="ignore"):
            np.minimum.at(low, self.values.indices, self.values.data)
            np.maximum.at(high, self.values.indices, self.values.data)
        return low, high

    def two_valued(self) -> TwoValued:
        (low, high), columns, data = self.extent(), self.values.indices, self.values.data
        flags = (self.filled == self.shape[0]) | (low == 0) | (high == 0)
        if not self._all_ones:
            flags[columns[(data != low[columns]) & (data != high[columns])]] = False
        return TwoValued(flags, low, high)

    def sandwich(self, v: Array) -> Array:
        """Rows with equally many entries form a rectangle, whose pairs of entries are added up all at once."""
        count, width = self.shape
        pointers, lengths = self.values.indptr, np.diff(self.values.indptr)
        upper, gram = np.zeros(width * width), np.zeros((width, width))
        for length in (np.flatnonzero(np.bincount(lengths)[1:]) + 1).tolist() if count else ():
            members = np.flatnonzero(lengths == length)
            if _COST_OF_A_PAIR * length**2 > width**2 + 40 * width:
                for span in spans(0, len(members), width):
                    x = self.values[members[span]].toarray()
                    gram += x.T @ (x * v[members[span], None])
                continue
            first, second = np.triu_indices(length, 1)
            step = max(_PAIRS_AT_ONCE // max(len(first), 1), 1)
            for start in range(0, len(members), step):
                rows = members[start : start + step]
                entries = pointers[rows] + np.arange(length)[:, None]
                columns, data = self.values.indices[entries].astype(np.intp), self.values.data[entries]
                weighted = data * v[rows]
                products = weighted[first] if self._all_ones else weighted[first] * data[second]
                np.add.at(upper, ((columns * width)[first] + columns[second]).ravel(), products.ravel())
        square = upper.reshape(width, width)
        gram += square + square.T
        gram[np.diag_indices(width)] = self.moments(v)[1]
        return gram

    @cached_property
    def _transposed(self) -> sparse.csc_array:
        return self.values.T

    @cached_property
    def _by_column(self) -> sparse.csc_array:
        return self.values.tocsc()

    @cached_property
    def _all_ones(self) -> bool:
        return bool((self.values.data == 1).all())

    @cached_property
    def filled(self) -> Array:
        return np.bincount(self.values.indices, minlength=self.shape[1])
