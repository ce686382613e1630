"""From an estimate to its covariance: by adding up influence values, or by refitting."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from balancing.data.sample import Sample, Samples
from balancing.estimands.study import Study
from balancing.fitting.fitted import Fitted
from balancing.fitting.weighting import Weighting
from balancing.inference.influence import Estimate
from balancing.inference.options import Plan
from balancing.inference.replicates import bootstrap
from balancing.sums import Array, Largest

# Numbers from a study, its weighting, and the weighted samples with whatever else the numbers need
Statistic = Callable[[Study, Weighting, Samples, Plan], Estimate]


@dataclass(frozen=True)
class Spread:
    """An estimate's covariance. `influence` gives a sample's values; `drawn` and `failed` count replicates.

    `largest` is, for each combination that was watched, the greatest part of one row or cluster in its variance.
    """

    estimate: Estimate
    covariance: Array
    largest: Array
    influence: Callable[[Sample], Array]
    drawn: int = 0
    failed: int = 0

    def series(self, fitted: Fitted, gradient: Array) -> Any:
        """The influence on one combination of the entries, on the caller's index."""
        influence = self.influence
        return fitted.dataset.series(self.estimate.samples, lambda sample: influence(sample) @ gradient, "influence")


def assess(
    fitted: Fitted,
    statistic: Statistic,
    samples: Samples,
    plan: Plan,
    watched: Callable[[Array], Array] | None = None,
    estimate: Estimate | None = None,
) -> Spread:
    """`watched` gives, from the estimate's values, the gradients of the combinations that will be reported."""
    estimate = estimate or statistic(fitted.study, fitted.weighting, samples, plan)
    gradients = np.eye(len(estimate.values)) if watched is None else watched(estimate.values)
    linearised = estimate.samples.remembering(estimate.linearise())
    influence = estimate.samples.remembering(_centred(fitted.study, estimate.samples, linearised, plan))
    units = plan.units

    def squares(sample: Sample) -> tuple[Any, ...]:
        values = influence(sample) if units is None else units.totals(influence(sample))
        largest = tuple(Largest(float(np.abs(values @ each).max(initial=0)) ** 2) for each in gradients)
        return values.T @ values, largest, linearised(sample).absorbed

    covariance, largest, absorbed = estimate.samples.sum(squares)
    covariance = covariance + estimate.extra + sum(each.covariance() for each in absorbed.values() if each.lost)
    variances = np.einsum("ij,jk,ik->i", gradients, covariance, gradients)
    shares = np.array([each.value for each in largest]) / np.where(variances > 0, variances, np.inf)
    if plan.variance != "bootstrap":
        return Spread(estimate, covariance, shares, influence)
    covariance, drawn, failed = bootstrap(fitted, statistic, samples.held("The bootstrap"), plan)
    return Spread(estimate, covariance, shares, influence, drawn, failed)


def _centred(study: Study, samples: Samples, linearised: Any, plan: Plan) -> Callable[[Sample], Array]:
    """Samples that were drawn apart and scaled to one total each have their own centre."""
    estimand, totals = study.estimand, study.moments.total.sum(axis=0)
    if not estimand.separate_samples:
        return lambda sample: linearised(sample).values

    def by_arm(sample: Sample) -> dict[int, Array]:
        values, sums = linearised(sample).values, dict[int, Any]()
        for _, arm, rows in sample.cells():
            sums[arm] = sums.get(arm, 0) + values[rows].sum(axis=0)
        return sums

    shifts = {arm: total / totals[arm] for arm, total in samples.sum(by_arm).items()}
    fixed = estimand.target if plan.fixed_target else []

    def centred(sample: Sample) -> Array:
        values = linearised(sample).values.copy()
        for _, arm, rows in sample.cells():
            values[rows] = 0 if arm in fixed else values[rows] - np.outer(sample.q[rows], shifts[arm])
        return values

    return centred
