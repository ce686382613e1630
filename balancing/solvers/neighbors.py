"""Nearest neighbours with ties shared equally. Equal rows are pooled first, so that many ties cost little."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from balancing.sums import Array

# Squared distances this close count as tied, so that rounding and units decide nothing.
_TIE = 1e-9


@dataclass(frozen=True)
class Matches:
    """Seeker i gives donor j the weight shares[seeker[i], donor[j]]; each seeker's weights sum to 1."""

    seeker: Array
    donor: Array
    shares: sparse.csr_array

    def average(self, values: Array) -> Array:
        """For each seeker, the mean of its matches' values."""
        return (self.shares @ np.bincount(self.donor, values))[self.seeker]

    def received(self, power: int = 1) -> Array:
        """For each donor, the sum over seekers of its weight, raised to a power."""
        return (np.bincount(self.seeker) @ self.shares.power(power))[self.donor]

    @property
    def sizes(self) -> Array:
        """The number of matches of each seeker."""
        return np.rint(1 / self.shares.data[self.shares.indptr[:-1]])[self.seeker]


def match(seekers: Array, donors: Array, neighbors: int) -> Matches:
    """Give each seeker its nearest donors, and every donor tied with the last of them."""
    points, seeker = np.unique(seekers, axis=0, return_inverse=True)
    pool, donor, copies = np.unique(donors, axis=0, return_inverse=True, return_counts=True)
    tree = KDTree(pool)
    rows, columns = [], []
    pending, reach = np.arange(len(points)), neighbors + 1
    while pending.size:
        reach = min(reach, len(pool))
        distance, nearest = tree.query(points[pending], k=range(1, reach + 1), workers=-1)
        last = (np.cumsum(copies[nearest], axis=1) < min(neighbors, len(donors))).sum(axis=1)
        within = distance**2 <= distance[np.arange(len(pending)), last, None] ** 2 + _TIE
        # A seeker whose furthest candidate is still tied may have more ties beyond it.
        done = ~within[:, -1] | (reach == len(pool))
        rows.append(np.repeat(pending[done], within[done].sum(axis=1)))
        columns.append(nearest[done][within[done]])
        pending, reach = pending[~done], 4 * reach
    row, column = np.concatenate(rows), np.concatenate(columns)
    shares = 1 / np.bincount(row, copies[column])[row]
    return Matches(seeker.ravel(), donor.ravel(), sparse.csr_array((shares, (row, column)), (len(points), len(pool))))
