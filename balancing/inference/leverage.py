"""Residuals of a weighted regression with each row, or each cluster, left out of its own fit."""

from collections.abc import Iterator

import numpy as np

from balancing.inference.influence import Absorbed
from balancing.sums import Array
from balancing.terms.matrix import Matrix
from balancing.theory.features import Features
from balancing.theory.gram import Inverse

NO_RESIDUAL = 1e-7
_CELLS_AT_ONCE = 2_000_000


def leave_out(
    rows: Features,
    inverse: Inverse,
    weights: Array,
    residuals: Array,
    loads: Array,
    clusters: Array | None,
    raw: Array,
) -> tuple[Array, Absorbed]:
    """`inverse` is that of the rows' Gram matrix under `weights`, and `loads` are what will multiply the residuals.

    `residuals`, and the `raw` values that they came from, have a column for each regression.
    """
    remainder = 1 - weights * rows.leverage(inverse)
    usable = remainder > NO_RESIDUAL
    corrected = residuals * (usable / np.where(usable, remainder, 1))[:, None]
    spread = corrected.T @ residuals, int(usable.sum()), raw.T @ raw, len(raw)
    if clusters is None:
        return corrected, Absorbed(float((loads[~usable] ** 2).sum()), *spread)
    corrected, lost = residuals.copy(), 0.0
    for members in _batches(clusters, inverse):
        z = rows.take(members.ravel()).whitened(inverse).reshape(*members.shape, -1)
        root = np.sqrt(weights[members])[..., None]
        # With sqrt(W) Z = U S V' for a cluster, leaving it out moves its fit by Z V S / (1 - S^2) U' sqrt(W) e.
        u, s, vt = np.linalg.svd(z * root, full_matrices=False)
        free = 1 - s**2 > NO_RESIDUAL
        along = z @ vt.transpose(0, 2, 1)
        gain = np.where(free, s / np.where(free, 1 - s**2, 1), 0.0)[..., None]
        corrected[members] += along @ (gain * (u.transpose(0, 2, 1) @ (root * residuals[members])))
        absorbed = np.einsum("gr,grk->gk", loads[members], along) ** 2 * np.einsum("grk,gr->gk", u**2, weights[members])
        lost += float(absorbed[~free].sum())
    return corrected, Absorbed(lost, *spread)


def mean_only(q: Array, total: float) -> tuple[Features, Inverse]:
    """The regression on an intercept alone, of which these rows may be only some."""
    rows, nothing = Features(Matrix.of(np.empty((len(q), 0))), q, np.empty(0), np.empty(0)), np.empty(0)
    return rows, Inverse(np.array([[abs(total) ** -0.5]]), np.empty(0, np.intp), nothing, nothing)


def work_for(x: Matrix, clusters: Array) -> float:
    """About how many multiplications it takes to leave out each cluster in turn."""
    sizes = np.bincount(clusters).astype(float)
    columns = x.width - len(x.pivot) + np.minimum(np.maximum(sizes, 64), len(x.pivot))
    return float((sizes * columns * np.minimum(sizes, columns)).sum())


def _batches(clusters: Array, inverse: Inverse) -> Iterator[Array]:
    """The rows of a few clusters of one size, a cluster to a line."""
    order, columns = np.argsort(clusters, kind="stable"), inverse.whitener.shape[1]
    _, starts, sizes = np.unique(clusters[order], return_index=True, return_counts=True)
    at_once = 64 if inverse.pivot.size else _CELLS_AT_ONCE // max(columns, 1)
    for size in np.unique(sizes):
        members, step = order[starts[sizes == size, None] + np.arange(size)], max(at_once // size, 1)
        yield from (members[first : first + step] for first in range(0, len(members), step))
