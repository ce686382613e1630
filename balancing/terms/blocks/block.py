"""What every kind of block offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from balancing.sums import Array


@dataclass(frozen=True)
class TwoValued:
    """Which columns take at most two values, and for those, the two."""

    flags: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, x: Array) -> TwoValued:
        low, high = x.min(axis=0), x.max(axis=0)
        return cls(((x == low) | (x == high)).all(axis=0), low, high)

    def __add__(self, other: TwoValued) -> TwoValued:
        ends = self.of(np.stack([self.low, self.high, other.low, other.high]))
        return TwoValued(self.flags & other.flags & ends.flags, ends.low, ends.high)


class Block(ABC):
    """Some columns X of a matrix. A vector in a product may have several columns of its own."""

    # Whether it must work out its own products with other blocks, since its entries are not stored
    is_implicit = False

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]: ...

    @property
    @abstractmethod
    def entries_by_row(self) -> float: ...

    @abstractmethod
    def take(self, rows: slice | Array) -> Block: ...

    @abstractmethod
    def matvec(self, beta: Array) -> Array:
        """X beta, as a new array."""

    @abstractmethod
    def transpose_matvec(self, v: Array) -> Array:
        """X' v."""

    @abstractmethod
    def moments(self, v: Array) -> tuple[Array, Array]:
        """By column, the sums of v x and of v x^2."""

    @abstractmethod
    def toarray(self, columns: slice | Array = slice(None)) -> Array: ...

    @abstractmethod
    def tosparse(self) -> sparse.csr_array: ...

    @abstractmethod
    def extent(self) -> tuple[Array, Array]:
        """Each column's least and greatest value."""

    @abstractmethod
    def two_valued(self) -> TwoValued: ...

    def matvec_by_span(self, beta: Array) -> Callable[[slice], Array]:
        """X beta for a few rows at a time, with any work that they share done once."""
        return lambda span: self.take(span).matvec(beta)

    def sandwich(self, v: Array) -> Array:
        """X' diag(v) X."""
        return self.cross(v, self)

    def cross(self, v: Array, other: Block) -> Array:
        """X' diag(v) times another block."""
        if other.is_implicit:
            return other.cross(v, self).T
        return (self.tosparse().T @ other.tosparse().multiply(v[:, None]).tocsr()).toarray()
