"""Variances that refit the weights in every replicate: the bootstrap, the jackknife, and a survey's own replicates."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from balancing.data.sample import Sample
from balancing.errors import BalancingError, InputError, SolverError
from balancing.fitting.fitted import Fitted
from balancing.fitting.refitting import Refit, refit
from balancing.inference.design import Stratified
from balancing.inference.options import Plan
from balancing.inference.units import Units
from balancing.progress import progress
from balancing.sums import Array
from balancing.wording import option

if TYPE_CHECKING:
    from balancing.inference.variance import Statistic

_MOST_REPLICATES = 2_000


def bootstrap(fitted: Fitted, statistic: Statistic, sample: Sample, plan: Plan) -> tuple[Array, int, int]:
    """The covariance of the replicates that could be fitted, the number drawn, and the number that could not."""
    first = fitted.chain[0]
    estimand, rows = first.estimand, first.study.sample
    units = np.unique(rows.position if plan.first_units is None else plan.first_units.codes, return_inverse=True)[1]
    fixed = plan.fixed_target if first is fitted else estimand.target_is_fixed(None)
    drawn_apart = [arm for arm in estimand.separate_samples if not (fixed and arm in estimand.target)]
    pools = [np.unique(units[np.isin(rows.arm, estimand.whole([arm]))]) for arm in drawn_apart] or [np.unique(units)]
    generator, values, last = np.random.default_rng(plan.seed), [], ""
    for _ in progress(range(plan.replicates), "Bootstrap"):
        copies = np.ones(units.max() + 1, dtype=np.intp)
        for pool in pools:
            copies[pool] = np.bincount(generator.integers(len(pool), size=len(pool)), minlength=len(pool))
        try:
            values.append(_estimate(statistic, refit(fitted, copies[units], as_copies=True), sample, plan, units))
        except BalancingError as error:
            last = f" The last said: {error.message.marked}" if isinstance(error, InputError) else ""
    if len(values) < max(2, plan.replicates / 2):
        raise SolverError(
            f"{plan.replicates - len(values)} of {plan.replicates} bootstrap replicates failed, too many to trust the "
            "rest: most resamples cannot be balanced, or give no estimate. Fit with a tolerance or a ridge, or use "
            f"{option('variance', 'auto')}.{last}"
        )
    return np.atleast_2d(np.cov(values, rowvar=False)), plan.replicates, plan.replicates - len(values)


def jackknife(
    fitted: Fitted, statistic: Statistic, sample: Sample, plan: Plan, values: Array
) -> tuple[Array, int, int]:
    """The scaled sum of the replicates' squared distances from the full estimate, and their number."""
    covariance, count = np.zeros((len(values), len(values))), 0
    units = sample.position if plan.clusters is None else plan.clusters
    for name, scale, replicate in _replicates(fitted, plan):
        try:
            gap = _estimate(statistic, replicate, sample, plan, units) - values
        except BalancingError as error:
            error.introduce(f"The replicate {name!r} gives no estimate.")
            raise
        covariance, count = covariance + scale * np.outer(gap, gap), count + 1
    return covariance, count, 0


def replicate_weights(fitted: Fitted, plan: Plan) -> pd.DataFrame:
    """A column of final weights for each replicate, with their scales as `attrs["scale"]`."""
    sample, columns, scales = fitted.study.sample, {}, []
    for name, scale, replicate in _replicates(fitted, plan):
        final = np.zeros(len(sample))
        final[replicate.rows] = replicate.weighting.weighted.held("").final()
        columns[name] = fitted.dataset.series(sample, lambda _, final=final: final, str(name))  # type: ignore[misc]
        scales.append(float(scale))
    frame = pd.DataFrame(columns)
    frame.attrs["scale"] = scales
    return frame


def _replicates(fitted: Fitted, plan: Plan) -> Iterator[tuple[Any, float, Refit]]:
    for name, scale, factors in progress(_factors(fitted, plan), "Replicates"):
        try:
            yield name, scale, refit(fitted, factors)
        except BalancingError as error:
            error.introduce(f"The weights cannot be fitted again for the replicate {name!r}.")
            raise


def _factors(fitted: Fitted, plan: Plan) -> Iterator[tuple[Any, float, Array]]:
    """Each replicate's name, its scale, and what multiplies each row's sampling weight."""
    if plan.supplied is not None:
        yield from zip(plan.supplied.names, plan.supplied.scales, plan.supplied.factors, strict=True)
        return
    units = plan.first_units
    assert isinstance(units, Stratified)
    sizes = np.bincount(units.strata)[units.strata]
    dropped = np.flatnonzero(units.factors[: units.count])
    if len(dropped) > _MOST_REPLICATES:
        raise InputError(
            f"The jackknife would fit again for each of {len(dropped):,} clusters or rows, past the limit of "
            f"{_MOST_REPLICATES:,}. Use {option('variance', 'auto')}, which is near it, or group the rows into "
            "clusters."
        )
    for number, cluster in enumerate(dropped, start=1):
        size, factors = sizes[cluster], np.ones(len(sizes))
        factors[units.strata == units.strata[cluster]], factors[cluster] = size / (size - 1), 0.0
        yield f"replicate_{number}", units.factors[cluster] * ((size - 1) / size) ** 2, factors[units.codes]


def _estimate(statistic: Statistic, replicate: Refit, sample: Sample, plan: Plan, units: Array) -> Array:
    rows = replicate.rows
    y, extra = None if sample.y is None else sample.y[rows], {name: each[rows] for name, each in sample.extra.items()}
    # Copies of a row stay in one fold.
    together = Units(units[rows], len(units)) if plan.folds or plan.learner is not None else None
    inner = replace(plan, variance="sandwich", recipe=replicate.recipe, units=together)
    weighted = replace(replicate.weighting.weighted.held(""), y=y, extra=extra)
    return statistic(replicate.study, replicate.weighting, weighted, inner).values
