"""The bootstrap, which refits the weights in every replicate."""

from dataclasses import replace

import numpy as np

from balancing.errors import InfeasibleError, InputError, SolverError
from balancing.estimands.study import Study
from balancing.fitting.engine import Expansion
from balancing.fitting.tuning import fit_minimal
from balancing.fitting.weighting import Weighting
from balancing.inference.estimators import Plan, estimate
from balancing.progress import progress
from balancing.sums import Array
from balancing.wording import option


def bootstrap(
    study: Study, weighting: Weighting, y: Array, plan: Plan, clusters: Array | None, replicates: int
) -> tuple[float, int]:
    """The standard deviation of the replicates that could be fitted, and the number that could not.

    Tuned settings stay at the fit's, since copies of a row would sit on both sides of a tuning split.
    """
    sample, estimand = study.sample, study.estimand
    units = np.unique(sample.position if clusters is None else clusters, return_inverse=True)[1]
    drawn_apart = [arm for arm in estimand.separate_samples if not (plan.fixed_target and arm in estimand.target)]
    pools = [np.unique(units[sample.arm == arm]) for arm in drawn_apart] or [np.unique(units)]
    minimal = plan.recipe.tolerance == "minimal"
    plan = replace(plan, variance="sandwich", recipe=plan.recipe if minimal else weighting.recipe)
    generator, values = np.random.default_rng(plan.seed), []
    for _ in progress(range(replicates), "Bootstrap"):
        copies = np.ones(units.max() + 1, dtype=np.intp)
        for pool in pools:
            copies[pool] = np.bincount(generator.integers(len(pool), size=len(pool)), minlength=len(pool))
        rows = np.repeat(np.arange(len(sample)), copies[units])
        drawn = study.take(rows)
        if ((drawn.moments.count == 0) & (study.moments.count > 0)).any():
            continue
        try:
            if estimand.separate_samples:
                totals = drawn.moments.total.sum(axis=0)
                drawn = drawn.rescaled(study.target_total() / np.where(totals > 0, totals, 1), has_base=False)
            expansion = Expansion(drawn, plan.recipe)
            refit = fit_minimal(expansion, plan.recipe) if minimal else expansion.fit(plan.recipe)
            source = refit.weighted.held("The bootstrap")
            values.append(
                estimate(drawn, refit, replace(source, y=y[rows]), plan, units[rows] if plan.folds else None).value
            )
        except (InfeasibleError, SolverError, InputError):
            continue
    if len(values) < max(2, replicates / 2):
        raise SolverError(
            f"{replicates - len(values)} of {replicates} bootstrap replicates failed, too many to trust the rest: most "
            f"resamples cannot be balanced. Fit with a tolerance or a ridge, or use {option('variance', 'auto')}."
        )
    return float(np.std(values, ddof=1)), replicates - len(values)
