"""Variances that refit the weights in every replicate."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from balancing.data.sample import Sample
from balancing.errors import BalancingError, SolverError
from balancing.fitting.fitted import Fitted
from balancing.inference.options import Plan
from balancing.inference.units import Units
from balancing.progress import progress
from balancing.sums import Array
from balancing.wording import option

if TYPE_CHECKING:
    from balancing.inference.variance import Statistic


def bootstrap(fitted: Fitted, statistic: Statistic, sample: Sample, plan: Plan) -> tuple[Array, int, int]:
    """The covariance of the replicates that could be fitted, the number drawn, and the number that could not."""
    estimand = fitted.estimand
    units = np.unique(sample.position if plan.clusters is None else plan.clusters, return_inverse=True)[1]
    drawn_apart = [arm for arm in estimand.separate_samples if not (plan.fixed_target and arm in estimand.target)]
    pools = [np.unique(units[sample.arm == arm]) for arm in drawn_apart] or [np.unique(units)]
    generator, values = np.random.default_rng(plan.seed), []
    for _ in progress(range(plan.replicates), "Bootstrap"):
        copies = np.ones(units.max() + 1, dtype=np.intp)
        for pool in pools:
            copies[pool] = np.bincount(generator.integers(len(pool), size=len(pool)), minlength=len(pool))
        rows = np.repeat(np.arange(len(sample)), copies[units])
        try:
            values.append(_replicate(fitted, statistic, sample, plan, rows, units))
        except BalancingError:
            continue
    if len(values) < max(2, plan.replicates / 2):
        raise SolverError(
            f"{plan.replicates - len(values)} of {plan.replicates} bootstrap replicates failed, too many to trust the "
            "rest: most resamples cannot be balanced, or give no estimate. Fit with a tolerance or a ridge, or use "
            f"{option('variance', 'auto')}."
        )
    return np.atleast_2d(np.cov(values, rowvar=False)), plan.replicates, plan.replicates - len(values)


def _replicate(fitted: Fitted, statistic: Statistic, sample: Sample, plan: Plan, rows: Array, units: Array) -> Array:
    study, weighting = fitted.refitted(rows)
    y, extra = None if sample.y is None else sample.y[rows], {name: each[rows] for name, each in sample.extra.items()}
    # Copies of a row stay in one fold.
    together = Units(units[rows], len(units)) if plan.folds or plan.learner is not None else None
    inner = replace(plan, variance="sandwich", recipe=fitted.recipe_for_replicates, units=together)
    return statistic(study, weighting, replace(weighting.weighted.held(""), y=y, extra=extra), inner).values
