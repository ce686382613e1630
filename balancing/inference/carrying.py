"""Influence through a chain of fits, in which each one's weights are the next one's sampling weights."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from balancing.data.sample import Sample, Samples
from balancing.estimands.study import Study
from balancing.fitting.fitted import Fitted
from balancing.inference.influence import Influence
from balancing.inference.linearise import Linearisation
from balancing.inference.options import Plan
from balancing.sums import Array


def carried(fitted: Fitted, values: Array, plan: Plan) -> tuple[Array, Array, Array]:
    """The influence of the first fit's rows; and the covariance from later targets, and from rows without residuals.

    A later fit's influence over the earlier one's W is the earlier one's v.
    """
    apart, absorbed = np.zeros((2, values.shape[1], values.shape[1]))
    for units in plan.earlier_units:
        earlier, links = fitted.earlier, fitted.links
        assert earlier is not None
        sample, own = earlier.weighting.weighted.held(""), links >= 0
        apart += values[~own].T @ values[~own]
        v = np.zeros((len(sample), values.shape[1]))
        v[links[own]] = values[own] / sample.final()[links[own], None]
        leverage = plan.leverage and earlier.asked.convex
        codes = None if units is None else units.codes
        found = Linearisation.of(sample, earlier.estimand, earlier.weighting.parts, _always(v), leverage, codes)(sample)
        absorbed += sum(each.covariance() for each in found.absorbed.values())
        fixed = earlier.estimand.target_is_fixed(None)
        apart += found.published / (earlier.estimand.size or np.inf)
        fitted, values = earlier, centred(earlier.study, sample, _always(found), fixed)(sample)
    return values, apart, absorbed


def centred(study: Study, samples: Samples, linearised: Any, fixed_target: bool | None) -> Callable[[Sample], Array]:
    """Samples that were drawn apart and scaled to one total each have their own centre."""
    estimand, totals = study.estimand, study.moments.total.sum(axis=0)
    if not estimand.separate_samples:
        return lambda sample: linearised(sample).values

    def by_arm(sample: Sample) -> dict[int, Array]:
        found: Influence = linearised(sample)
        sums = dict[int, Any]()
        for _, arm, rows in sample.cells():
            sums[arm] = sums.get(arm, 0) + found.values[rows].sum(axis=0)
        return sums

    sums, shifts = samples.sum(by_arm), dict[int, Any]()
    for arms in (estimand.whole([arm]) for arm in estimand.separate_samples if totals[arm]):
        shifts |= dict.fromkeys(arms, sum(sums.get(arm, 0) for arm in arms) / totals[arms].sum())
    fixed = estimand.target if fixed_target else []

    def of_sample(sample: Sample) -> Array:
        values = linearised(sample).values.copy()
        for _, arm, rows in sample.cells():
            values[rows] = 0 if arm in fixed else values[rows] - np.outer(sample.q[rows], shifts[arm])
        return values

    return of_sample


def _always(value: Any) -> Callable[[Sample], Any]:
    return lambda _: value
