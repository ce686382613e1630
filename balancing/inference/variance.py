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
from balancing.inference.carrying import carried, centred
from balancing.inference.influence import Estimate
from balancing.inference.options import REFITTING, Plan
from balancing.inference.replicates import bootstrap, jackknife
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
        """The influence on one combination of the entries, on the caller's index; in a chain, the first fit's."""
        influence, first = self.influence, fitted.chain[0]
        used = np.flatnonzero(gradient)
        samples = self.estimate.samples if first is fitted else first.weighting.weighted
        return first.dataset.series(samples, lambda sample: influence(sample)[:, used] @ gradient[used], "influence")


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
    influence = estimate.samples.remembering(centred(fitted.study, estimate.samples, linearised, plan.fixed_target))
    units, apart, lost = plan.first_units, np.zeros((len(estimate.values),) * 2), 0.0
    if fitted.earlier is not None:
        values, apart, lost = carried(fitted, influence(estimate.samples.held("")), plan)  # type: ignore[assignment]
        influence = lambda _: values  # noqa: E731

    def squares(sample: Sample) -> tuple[Any, ...]:
        values = influence(sample) if units is None else units.totals(influence(sample))
        largest = tuple(Largest(float(np.abs(values @ each).max(initial=0)) ** 2) for each in gradients)
        return values.T @ values, largest, (found := linearised(sample)).absorbed, found.published

    covariance, largest, absorbed, published = estimate.samples.sum(squares)
    if fitted.estimand.size and not plan.fixed_target:
        apart = apart + published / fitted.estimand.size
    covariance = (
        covariance + apart + lost + estimate.extra + sum(each.covariance() for each in absorbed.values() if each.lost)
    )
    variances = np.einsum("ij,jk,ik->i", gradients, covariance, gradients)
    shares = np.array([each.value for each in largest]) / np.where(variances > 0, variances, np.inf)
    if plan.variance not in REFITTING:
        return Spread(estimate, covariance, shares, influence)
    # What no replicate draws again adds its own part: published figures, and the rows of some targets.
    sample, first = samples.held("Refitting"), fitted.chain[0]
    if plan.variance == "bootstrap":
        covariance, drawn, failed = bootstrap(fitted, statistic, sample, plan)
    else:
        covariance, drawn, failed = jackknife(fitted, statistic, sample, plan, estimate.values)
        if first.estimand.separate_samples:
            undrawn = influence(sample)[np.isin(first.study.sample.arm, first.estimand.target)]
            apart = apart + undrawn.T @ undrawn
    return Spread(estimate, covariance + apart, shares, influence, drawn, failed)
