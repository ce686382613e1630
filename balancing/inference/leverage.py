"""Residuals of a weighted regression with each row, or each cluster, left out of its own fit."""

from dataclasses import dataclass

import numpy as np

from balancing.sums import Array

_NO_RESIDUAL = 1e-7


@dataclass(frozen=True)
class LeftOut:
    """`lost` is what must multiply the residual variance to stand in for residuals that the fit absorbed whole.

    `squares` and `count` estimate that variance, from the other rows.
    """

    residuals: Array
    lost: float
    squares: float
    count: int


def whitener(gram: Array) -> Array:
    """T with T T' a generalised inverse of the Gram matrix."""
    size = np.sqrt(np.maximum(np.diag(gram), 1e-6 * gram[0, 0])) if gram[0, 0] > 0 else np.ones(len(gram))
    values, vectors = np.linalg.eigh(gram / size / size[:, None])
    kept = values > 1e-12 * max(values[-1], 0)
    return vectors[:, kept] / np.sqrt(values[kept]) / size[:, None]


def leave_out(z: Array, weights: Array, residuals: Array, loads: Array, clusters: Array | None) -> LeftOut:
    """`z` are whitened regressors under `weights`; `loads` are what the residuals will be multiplied by."""
    remainder = 1 - weights * np.einsum("ij,ij->i", z, z)
    usable = remainder > _NO_RESIDUAL
    squares, count = float((residuals[usable] ** 2 / remainder[usable]).sum()), int(usable.sum())
    if clusters is None:
        corrected = np.where(usable, residuals / np.where(usable, remainder, 1), 0.0)
        return LeftOut(corrected, float((loads[~usable] ** 2).sum()), squares, count)
    corrected, lost = residuals.copy(), 0.0
    order = np.argsort(clusters, kind="stable")
    _, starts, sizes = np.unique(clusters[order], return_index=True, return_counts=True)
    for size in np.unique(sizes):
        rows = order[starts[sizes == size, None] + np.arange(size)]
        root = np.sqrt(weights[rows])
        # With sqrt(W) Z = U S V' for a cluster, leaving it out moves its fit by Z V S / (1 - S^2) U' sqrt(W) e.
        u, s, vt = np.linalg.svd(z[rows] * root[..., None], full_matrices=False)
        free = 1 - s**2 > _NO_RESIDUAL
        along = z[rows] @ vt.transpose(0, 2, 1)
        gain = np.where(free, s / np.where(free, 1 - s**2, 1), 0.0)
        corrected[rows] += np.einsum("grk,gk->gr", along, gain * np.einsum("grk,gr->gk", u, root * residuals[rows]))
        absorbed = np.einsum("gr,grk->gk", loads[rows], along) ** 2 * np.einsum("grk,gr->gk", u**2, weights[rows])
        lost += float(absorbed[~free].sum())
    return LeftOut(corrected, lost, squares, count)
