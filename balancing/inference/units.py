"""What was drawn independently, where that is not the row."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from balancing.data.dataset import Dataset
from balancing.errors import InputError
from balancing.sums import Array
from balancing.terms import frames
from balancing.wording import argument, option

# The correlation within a cluster and arm that the degrees of freedom suppose, with and without clusters left out.
# The sandwich is too small where a few clusters dominate, and needs the more cautious one.
_WITHIN_LEFT_OUT, _WITHIN = 0.01, 0.25


@dataclass(frozen=True)
class Units:
    """A code for each of the sample's rows. The data's clusters come first, and each target row is one of its own.

    `left_out` says that the variance leaves each cluster out of its own fit.
    """

    codes: Array
    count: int
    left_out: bool = field(default=False, kw_only=True)

    @property
    def undrawn(self) -> float:
        """The part of the population that was not drawn, where that is greatest."""
        return 1.0

    def totals(self, values: Array) -> Array:
        """Rows whose squares add up to the variance."""
        return self._sums(values) * np.sqrt(self.count / (self.count - 1))

    def degrees_of_freedom(self, cells: Array, loads: Array) -> float:
        """For a contrast of the cells' means, whose `loads` sum to 1 in each: at most one less than the clusters.

        They are Satterthwaite's. Leaving out unequal clusters also overstates the variance by a known factor, so they
        are then those whose 95% quantile is Satterthwaite's with that factor taken off.
        """
        from scipy.special import stdtr, stdtridf, stdtrit

        by_cell = loads[:, None] * (cells[:, None] == np.unique(cells[loads != 0]))
        shares, within = self._sums(by_cell), _WITHIN_LEFT_OUT if self.left_out else _WITHIN
        variances, most = (1 - within) * self._sums(by_cell**2) + within * shares**2, self.count - 1
        if not self.left_out:
            expected = variances.sum(axis=1)
            return float(np.clip(expected.sum() ** 2 / (expected @ expected) - 1, 1, most))
        excess, df = _left_out_moments(shares, variances)
        quantile = stdtrit(df, 0.975) / np.sqrt(excess * self.count / most)
        # Any inequality costs something: at least half of what Satterthwaite's lose to it.
        most = min(most, (most + df + shares.shape[1] - 1) / 2)
        return float(most if stdtr(most, quantile) <= 0.975 else np.clip(stdtridf(0.975, quantile), 1, most))

    def _sums(self, values: Array) -> Array:
        return np.column_stack([np.bincount(self.codes, column) for column in values.T])


def _left_out_moments(shares: Array, variances: Array) -> tuple[float, float]:
    """The sum of squared left-out totals: its mean over the true variance, and Bell and McCaffrey's df for it.

    A cluster has a row, with its share of each cell's mean and the variance that it adds to that mean.
    """
    growth = 1 / np.maximum(1 - shares, 1e-3)
    # The totals' covariance is diag(own) + p r' + r p', which is never formed.
    own = (growth**2 * variances).sum(axis=1)
    p, r = growth * shares, growth * (shares * variances.sum(axis=0) / 2 - variances)
    shared, mixed = 2 * (p * r).sum(axis=1), p.T @ r
    trace = (own + shared).sum()
    squares = own @ (own + 2 * shared) + 2 * (np.vdot(p.T @ p, r.T @ r) + np.vdot(mixed, mixed.T))
    return (trace / variances.sum(), max(trace**2 / squares, 1.0)) if min(trace, squares) > 0 else (1.0, 1.0)


def clustered(dataset: Dataset, cluster: Any) -> Units:
    found, labels, own = codes_of(dataset, cluster, "cluster")
    if len(labels) < 2:
        raise InputError(f"{argument('cluster')} must have at least two different values.")
    return Units(with_target_rows(found, own), len(labels))


def codes_of(dataset: Dataset, given: Any, what: str) -> tuple[Array, Any, Array]:
    """A code for each of the data's own rows in the sample, the labels, and a mask of those rows."""
    series, own = dataset.held(option(what)).at_sample(given, what)
    if series.hasnans:
        name = f"The {frames.describe(given, what)}"
        raise frames.bad_values(name, "missing", series.isna().to_numpy(), series.index, f"Give every row a {what}.")
    return *series.factorize(sort=True), own


def with_target_rows(found: Array, own: Array) -> Array:
    codes = found.max() + np.cumsum(~own)
    codes[own] = found
    return codes
