"""From influence values to a variance."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from balancing.data.sample import Sample
from balancing.estimands.estimand import Estimand
from balancing.inference.estimators import Estimate
from balancing.inference.linearise import lost_variance
from balancing.sums import Array, Extent, Largest


@dataclass(frozen=True)
class Spread:
    """`largest_share` is that of one row or cluster in the variance; `values` gives a sample's influence values.

    An estimate or a standard error below `noise` is the solver's and the machine's rounding error.
    """

    variance: float
    largest_share: float
    noise: float
    values: Callable[[Sample], Array]


def add_up_variance(
    found: Estimate, estimand: Estimand, totals: Array, fixed_target: bool, clusters: Array | None
) -> Spread:
    """`totals` are the arms' sums of sampling weights."""
    influence, separate = found.source.remembering(found.influence), list(estimand.separate_samples)
    shift, kept = np.zeros(len(totals)), np.ones(len(totals))
    kept[estimand.target] = not fixed_target
    if separate:
        # Samples that were drawn apart and scaled to one total each have their own centre.
        sums = found.source.sum(lambda sample: np.bincount(sample.arm, influence(sample).values, len(totals)))
        shift[separate] = (sums / np.where(totals > 0, totals, 1))[separate]

    def centred(sample: Sample, values: Array) -> Array:
        return (values - sample.q * sample.by_row(shift)) * sample.by_row(kept) if separate else values

    def squares(sample: Sample) -> tuple[float, Largest, Array, Extent]:
        each = influence(sample)
        values = centred(sample, each.values)
        if clusters is not None:
            count = len(np.unique(clusters[np.isin(sample.arm, estimand.shown)]))
            values = np.bincount(clusters, values) * np.sqrt(count / (count - 1))
        y = sample.outcome[sample.by_row(np.isin(np.arange(len(totals)), estimand.shown))]
        return float(values @ values), Largest(float(np.abs(values).max(initial=0)) ** 2), each.ledger, Extent.of(y)

    total, largest, ledger, outcome = found.source.sum(squares)
    noise = 1e-9 * (outcome.high - outcome.low) + 1e-14 * max(abs(outcome.high), abs(outcome.low))
    variance = max(total + lost_variance(ledger) + found.extra, 0.0)
    return Spread(
        variance,
        largest.value / variance if variance else 0.0,
        noise,
        lambda sample: centred(sample, influence(sample).values),
    )
