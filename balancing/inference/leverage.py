"""Residuals of a weighted regression with each row, or each cluster, left out of its own fit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from balancing.errors import InputError
from balancing.sums import Array
from balancing.terms.matrix import Matrix
from balancing.theory.features import Features
from balancing.theory.gram import Inverse
from balancing.wording import option

_NO_RESIDUAL = 1e-7
_CELLS_AT_ONCE = 2_000_000
_MOST_WORK = 1e10


@dataclass(frozen=True)
class LeftOut:
    """`lost` is what must multiply the residual variance to stand in for residuals that the fit absorbed whole.

    `squares` and `count` estimate that variance, from the other rows.
    """

    residuals: Array
    lost: float
    squares: float
    count: int


def leave_out(
    rows: Features, inverse: Inverse, weights: Array, residuals: Array, loads: Array, clusters: Array | None
) -> LeftOut:
    """`inverse` is that of the rows' Gram matrix under `weights`; `loads` are what will multiply the residuals."""
    remainder = 1 - weights * rows.leverage(inverse)
    usable = remainder > _NO_RESIDUAL
    squares, count = float((residuals[usable] ** 2 / remainder[usable]).sum()), int(usable.sum())
    if clusters is None:
        corrected = np.where(usable, residuals / np.where(usable, remainder, 1), 0.0)
        return LeftOut(corrected, float((loads[~usable] ** 2).sum()), squares, count)
    corrected, lost = residuals.copy(), 0.0
    for members in _batches(clusters, inverse):
        z = rows.take(members.ravel()).whitened(inverse).reshape(*members.shape, -1)
        root = np.sqrt(weights[members])
        # With sqrt(W) Z = U S V' for a cluster, leaving it out moves its fit by Z V S / (1 - S^2) U' sqrt(W) e.
        u, s, vt = np.linalg.svd(z * root[..., None], full_matrices=False)
        free = 1 - s**2 > _NO_RESIDUAL
        along = z @ vt.transpose(0, 2, 1)
        gain = np.where(free, s / np.where(free, 1 - s**2, 1), 0.0)
        pulled = gain * np.einsum("grk,gr->gk", u, root * residuals[members])
        corrected[members] += np.einsum("grk,gk->gr", along, pulled)
        absorbed = np.einsum("gr,grk->gk", loads[members], along) ** 2 * np.einsum("grk,gr->gk", u**2, weights[members])
        lost += float(absorbed[~free].sum())
    return LeftOut(corrected, lost, squares, count)


def mean_only(q: Array, total: float) -> tuple[Features, Inverse]:
    """The regression on an intercept alone, of which these rows may be only some."""
    rows = Features(Matrix.of(np.empty((len(q), 0))), q, np.empty(0), np.empty(0))
    return rows, (rows.take(slice(1)).gram(np.array([total]))).eliminated().inverse()


def _batches(clusters: Array, inverse: Inverse) -> Iterator[Array]:
    """The rows of a few clusters of one size, a cluster to a line."""
    order, columns = np.argsort(clusters, kind="stable"), inverse.whitener.shape[1]
    _, starts, sizes = np.unique(clusters[order], return_index=True, return_counts=True)
    at_once = 256 if inverse.pivot.size else _CELLS_AT_ONCE // max(columns, 1)
    for size in np.unique(sizes):
        if inverse.pivot.size and size * min(size, len(inverse.pivot)) ** 2 > _MOST_WORK:
            raise InputError(
                f"Leaving out a cluster of {size:,} rows among {len(inverse.pivot):,} levels would take too long. "
                f"Use {option('variance', 'sandwich')}."
            )
        members, step = order[starts[sizes == size, None] + np.arange(size)], max(at_once // size, 1)
        yield from (members[first : first + step] for first in range(0, len(members), step))
