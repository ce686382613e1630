"""An estimate, and each row's first-order part in its error."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from balancing.data.sample import Sample, Samples
from balancing.sums import Array, add


@dataclass(frozen=True)
class Absorbed:
    """Rows with a leverage of 1 have no residual, and borrow the variance of the others' or, failing that, of the raw
    values. `lost` is what must multiply that variance; `squares` and `raw` are sums of outer products."""

    lost: float
    squares: Array
    count: int
    raw: Array
    rows: int

    def __add__(self, other: Absorbed) -> Absorbed:
        return Absorbed(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))

    def covariance(self) -> Array:
        return self.lost * (self.squares / self.count if self.count else self.raw / max(self.rows - 1, 1))


@dataclass(frozen=True)
class Influence:
    """`values` has a row for each of a sample's rows, and a column for each entry of the estimate.

    A value is the row's sampling weight times the estimate's derivative in it, but for any leverage correction.
    """

    values: Array
    absorbed: dict[Any, Absorbed] = field(default_factory=dict)

    def __add__(self, other: Influence) -> Influence:
        return Influence(self.values + other.values, add(self.absorbed, other.absorbed))


Linearised = Callable[[Sample], Influence]


@dataclass(frozen=True)
class Estimate:
    """Some numbers. `linearise` is called only if their influence is wanted, which a replicate's is not.

    `extra` is covariance that belongs to no one row, and `cautions` what the estimator itself found doubtful.
    """

    values: Array
    samples: Samples
    linearise: Callable[[], Linearised]
    extra: Array | float = 0.0
    cautions: tuple[str, ...] = ()


def in_column(values: Array, column: int, columns: int) -> Array:
    wide = np.zeros((len(values), columns), order="F")
    wide[:, column] = values
    return wide
