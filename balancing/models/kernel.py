"""Gaussian kernel features, whitened so that the ridge is the RKHS norm."""

from dataclasses import dataclass

import numpy as np

from balancing.errors import finite_number, whole_number
from balancing.estimands.study import Study
from balancing.models.basis import Basis, Model
from balancing.sums import Array, spans
from balancing.terms.limits import check_dense
from balancing.terms.matrix import Matrix


@dataclass(frozen=True)
class Kernel(Model):
    """k(x, c) = exp(-|x - c|^2 / (2 bandwidth^2)) on standardised terms, at `centers` rows drawn at random.

    A bandwidth of None is chosen by held-out Bregman risk, as the ridge is unless the call gives one. With at least as
    many centres as rows, every row is one.
    """

    centers: int = 100
    bandwidth: float | None = None

    def __post_init__(self) -> None:
        whole_number("Kernel's centers", self.centers, 1)
        if self.bandwidth is not None:
            finite_number("Kernel's bandwidth", self.bandwidth, positive=True)

    def fit(self, study: Study, seed: int) -> Basis:
        assert self.bandwidth is not None
        sample = study.samples.held("Kernel")
        count = min(self.centers, len(sample))
        check_dense(len(sample), count)
        # Drawn in the caller's order, so that relabelling the arms changes nothing.
        chosen = np.argsort(sample.position)[np.random.default_rng(seed).choice(len(sample), count, replace=False)]
        mean, sd = study.overall
        unit = sd * self.bandwidth
        centers = (sample.x[chosen].toarray() - mean) / unit
        values, vectors = np.linalg.eigh(_gaussian(centers, centers))
        kept = values > 1e-10 * values[-1]
        whitening = (vectors[:, kept] / np.sqrt(values[kept]))[:, ::-1]
        names = [f"kernel[{j}]" for j in range(whitening.shape[1])]
        return KernelBasis(names, names, np.zeros(len(names)), mean, unit, centers, whitening)


@dataclass(frozen=True)
class KernelBasis(Basis):
    mean: Array
    unit: Array
    centers: Array
    whitening: Array

    makes_terms = False

    def transform(self, x: Matrix) -> Matrix:
        check_dense(len(x), len(self.names))
        features = np.empty((len(x), len(self.names)))
        for span in spans(0, len(x), max(len(self.centers), x.width)):
            features[span] = _gaussian((x[span].toarray() - self.mean) / self.unit, self.centers) @ self.whitening
        return Matrix.of(features)


def _gaussian(rows: Array, centers: Array) -> Array:
    exponent = rows @ centers.T - (rows**2).sum(axis=1)[:, None] / 2 - (centers**2).sum(axis=1) / 2
    return np.exp(np.minimum(exponent, 0))
