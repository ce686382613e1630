"""Reasons not to trust an interval."""

import numpy as np

from balancing.errors import InputError, counted
from balancing.estimands.study import Study
from balancing.inference.estimators import Plan
from balancing.models.network import Network
from balancing.sums import Array

_FEW_UNITS = 10


def independent_units(study: Study, contrast: Array, clusters: Array | None) -> dict[int, int]:
    """The rows, or the clusters, in each arm of the contrast."""
    arms = np.flatnonzero(contrast).tolist()
    if clusters is None:
        return {arm: int(study.moments.count[:, arm].sum()) for arm in arms}
    units = {arm: len(np.unique(clusters[study.sample.arm == arm])) for arm in arms}
    for arm in (arm for arm, count in units.items() if count == 1):
        raise InputError(
            f"One cluster holds all of {study.estimand.phrase([arm])}, so its chance variation cannot be told from the "
            "effect, and no standard error exists. Each arm needs several clusters."
        )
    return units


def doubts(
    study: Study, plan: Plan, largest_share: float | None, units: dict[int, int], clustered: bool
) -> tuple[str, ...]:
    """`largest_share` is one unit's in the variance, and None if there is no variance."""
    unit, found = "cluster" if clustered else "row", []
    for arm in (arm for arm, count in units.items() if count < _FEW_UNITS):
        found.append(
            f"With only {counted(units[arm], unit)} in {study.estimand.phrase([arm])}, the interval is too short."
        )
    if largest_share is None:
        found.append("The outcome does not vary, beyond what the balanced terms explain.")
    elif largest_share > 0.5:
        found.append(f"One {unit} makes up {largest_share:.0%} of the variance.")
    if plan.learner is not None and plan.folds is None:
        found.append("Without folds, a flexible learner makes the interval too short.")
    fixed = plan.folds is not None or plan.recipe.neighbors is not None or isinstance(plan.recipe.model, Network)
    if fixed and plan.variance == "sandwich" and plan.estimator in ("weighted", "ipw"):
        found.append(
            "The weights count as fixed, so the interval may be far too wide; that of 'aipw' is more accurate."
        )
    return tuple(found)
