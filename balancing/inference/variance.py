"""From influence values to a variance."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from balancing.data.groups import Groups
from balancing.data.sample import Sample
from balancing.inference.estimators import Estimate
from balancing.inference.linearise import Influence, lost_variance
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
    found: Estimate, groups: Groups, totals: Array, fixed_target: bool, clusters: Array | None
) -> Spread:
    """`totals` are the arms' sums of sampling weights."""
    of_sample = found.influence
    known = of_sample(found.source) if isinstance(found.source, Sample) else None

    def influence(sample: Sample) -> Influence:
        return known or of_sample(sample)

    shift, kept = np.zeros(2), np.array([1.0, not fixed_target])
    if groups.calibrates:
        # The sample and the target are drawn apart and scaled to one total, so each has its own centre.
        sums = found.source.sum(lambda sample: np.bincount(sample.arm, influence(sample).values, minlength=2))
        shift = sums / np.where(totals > 0, totals, 1)

    def centred(sample: Sample, values: Array) -> Array:
        return (values - sample.q * sample.by_row(shift)) * sample.by_row(kept) if groups.calibrates else values

    def squares(sample: Sample) -> tuple[float, Largest, Array, Extent]:
        each = influence(sample)
        values = centred(sample, each.values)
        if clusters is not None:
            count = len(np.unique(clusters[np.isin(sample.arm, groups.observed)]))
            values = np.bincount(clusters, values) * np.sqrt(count / (count - 1))
        y = sample.outcome[sample.arm == 0] if groups.calibrates else sample.outcome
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
