"""A dose's features, which are twice as many as the terms or more, without the memory for them."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from balancing.sums import Array, add_up, spans
from balancing.terms.blocks.dense import Dense


@dataclass(frozen=True)
class Products(Dense):
    """The terms `values`, the columns of `powers`, and each of those in turn times the terms less their `center`.

    A pass is limited by memory, and this one reads only the terms.
    """

    powers: Array = field(kw_only=True)
    center: Array = field(kw_only=True)

    @property
    def shape(self) -> tuple[int, int]:
        rows, degree = self.powers.shape
        return rows, len(self.center) * (degree + 1) + degree

    def take(self, rows: slice | Array) -> Products:
        return Products(self.values[rows], powers=self.powers[rows], center=self.center)

    def shifted(self, origin: Array) -> Dense:
        return Dense(self.toarray() - origin)

    def matvec(self, beta: Array) -> Array:
        terms, degree = len(self.center), self.powers.shape[1]
        scores = self.values @ beta[:terms]
        for k, slopes in enumerate(beta[terms + degree :].reshape(degree, terms, *beta.shape[1:])):
            factor = self.values @ slopes
            factor += beta[terms + k] - self.center @ slopes
            np.multiply(factor.T, self.powers[:, k], out=factor.T)
            scores += factor
        return scores

    def transpose_matvec(self, v: Array) -> Array:
        loads = [v.T * power for power in self.powers.T]
        totals = np.array([each.sum(axis=-1) for each in loads])
        products = [
            (each @ self.values).T - np.multiply.outer(self.center, total)
            for each, total in zip(loads, totals, strict=True)
        ]
        return np.concatenate([(v.T @ self.values).T, totals, *products])

    def moments(self, v: Array) -> tuple[Array, Array]:
        def squares(span: slice) -> Array:
            x, loads = self.values[span], v[span] * self.powers[span].T ** 2
            centred = np.square(x - self.center)
            return np.concatenate([v[span] @ (x * x), loads.sum(axis=1), (loads @ centred).ravel()])

        return self.transpose_matvec(v), add_up(map(squares, spans(0, *self.shape) or [slice(0, 0)]))

    def toarray(self, columns: slice | Array = slice(None)) -> Array:
        terms, degree = len(self.center), self.powers.shape[1]
        found, centred = np.empty(self.shape, order="F"), self.values - self.center
        found[:, :terms], found[:, terms : terms + degree] = self.values, self.powers
        for k, block in enumerate(np.split(found[:, terms + degree :], degree, axis=1)):
            np.multiply(centred, self.powers[:, k, None], out=block)
        return found[:, columns]

    def extent(self) -> tuple[Array, Array]:
        lows, highs = zip(*(Dense(self.take(span).toarray()).extent() for span in spans(0, *self.shape)), strict=True)
        return np.min(lows, axis=0), np.max(highs, axis=0)
