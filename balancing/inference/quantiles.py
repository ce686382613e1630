"""Weighted quantiles within cells, with Woodruff's estimate of their error."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from balancing.data.sample import Sample, Samples
from balancing.errors import InputError
from balancing.estimands.study import Study
from balancing.fitting.weighting import Weighting
from balancing.inference.cells import Cells, cell_means
from balancing.inference.influence import Estimate
from balancing.inference.options import Plan
from balancing.sums import Array

_ROUGH = "The quantile lies among tied values or near the edge of the data, so its interval is rough."


@dataclass(frozen=True)
class Tangents:
    """By cell, a quantile as a straight line in the share of weight `above` a cut: through `values`, with `slopes`."""

    values: Array
    cuts: Array
    above: Array
    slopes: Array
    rough: bool

    @classmethod
    def of(cls, cells: Cells, share: float, sample: Sample) -> Tangents:
        """A quantile is the least value at which the weighted distribution function reaches the share.

        The slope is taken between the quantiles two standard errors to either side, as in Woodruff's interval.
        """
        cell, final, found, rough = cells.of(sample), sample.final(), [], False
        if (final < 0).any():
            raise InputError(
                "A quantile needs weights of 0 or more, and some are negative. Use a method such as 'stable'."
            )
        for number in range(cells.count):
            rows = np.flatnonzero((cell == number) & (final > 0))
            if not rows.size:
                raise InputError("An arm or a subgroup has no weight.")
            rows = rows[np.argsort(sample.outcome[rows], kind="stable")]
            y, shares = sample.outcome[rows], final[rows] / final[rows].sum()
            reach = 1.96 * np.sqrt(share * (1 - share) * (shares @ shares))
            ends = np.clip([share - reach, share, share + reach], 0, 1)
            low, middle, high = y[np.minimum(np.searchsorted(np.cumsum(shares), ends - 1e-12), len(y) - 1)]
            cut = middle if middle < y[-1] else np.nextafter(middle, -np.inf)  # nothing varies above the greatest
            tied = y == middle
            rough |= bool((shares @ tied > reach and tied.sum() > 1) or ends[0] == 0 or ends[2] == 1)
            found.append((middle, cut, shares @ (y > cut), (high - low) / (ends[2] - ends[0])))
        values, cuts, above, slopes = np.array(found).T
        return cls(values, cuts, above, slopes, rough)


def on_tangents(
    cells: Cells, tangents: Tangents, study: Study, weighting: Weighting, samples: Samples, plan: Plan
) -> Estimate:
    """The quantiles to first order. A jackknife needs this: the quantile itself moves in steps, or not at all."""
    sample = samples.held("A quantile")
    cell = cells.of(sample)
    cuts, above, slopes = (np.append(each, 0)[cell] for each in (tangents.cuts, tangents.above, tangents.slopes))
    moved = cell_means(cells, study, weighting, replace(sample, y=slopes * ((sample.outcome > cuts) - above)), plan)
    return replace(moved, values=tangents.values + moved.values, cautions=(_ROUGH,) * tangents.rough)


def cell_quantiles(
    cells: Cells, share: float, study: Study, weighting: Weighting, samples: Samples, plan: Plan
) -> Estimate:
    tangents = Tangents.of(cells, share, samples.held("A quantile"))
    return replace(on_tangents(cells, tangents, study, weighting, samples, plan), values=tangents.values)
