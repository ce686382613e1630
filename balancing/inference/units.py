"""What was drawn independently, where that is not the row."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from balancing.data.dataset import Dataset
from balancing.errors import InputError
from balancing.sums import Array
from balancing.terms import frames
from balancing.wording import argument, option

# The correlation within a cluster that the degrees of freedom suppose. They change little with it.
_WITHIN = 0.25


@dataclass(frozen=True)
class Units:
    """A code for each of the sample's rows. The data's clusters come first, and each target row is one of its own."""

    codes: Array
    count: int

    @property
    def undrawn(self) -> float:
        """The part of the population that was not drawn, where that is greatest."""
        return 1.0

    def totals(self, values: Array) -> Array:
        """Rows whose squares add up to the variance."""
        return self._sums(values) * np.sqrt(self.count / (self.count - 1))

    def degrees_of_freedom(self, cells: Array, loads: Array) -> float:
        """Satterthwaite's, from each cluster's expected part in the variance of a sum of `loads` times outcomes."""
        expected = (1 - _WITHIN) * np.bincount(self.codes, loads**2)
        for cell in np.unique(cells[loads != 0]):
            expected += _WITHIN * np.bincount(self.codes, loads * (cells == cell)) ** 2
        return float(np.clip(expected.sum() ** 2 / (expected @ expected) - 1, 1, self.count - 1))

    def _sums(self, values: Array) -> Array:
        return np.column_stack([np.bincount(self.codes, column) for column in values.T])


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
