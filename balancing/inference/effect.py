"""From a fit and an outcome to an Effect: check the options, estimate, and add up the variance."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from balancing.data.dataset import Dataset
from balancing.data.groups import Groups, arm_place
from balancing.data.memory import MemoryDataset
from balancing.data.sample import Sample
from balancing.errors import InputError, choice, finite_number, listing, whole_number
from balancing.fitting.recipe import Recipe
from balancing.fitting.weighting import Weighting
from balancing.inference.bootstrap import bootstrap
from balancing.inference.doubts import doubts, independent_units
from balancing.inference.estimators import ESTIMATORS, Plan, estimate
from balancing.inference.result import Effect
from balancing.inference.variance import add_up_variance
from balancing.sums import Array
from balancing.terms import frames

VARIANCES = ("auto", "leverage", "sandwich", "bootstrap", "abadie_imbens")
_REPLICATES = 200


def effect(
    dataset: Dataset,
    recipe: Recipe,
    weighting: Weighting,
    outcome: Any,
    *,
    estimator: str,
    variance: str,
    cluster: Any,
    contrast: Sequence[Hashable] | None,
    learner: Any,
    folds: int | None,
    level: float,
    seed: int,
    replicates: int | None,
    fixed_target: bool | None,
) -> Effect:
    """`recipe` is as the caller gave it, before any tuning."""
    study, groups = dataset.study, dataset.study.groups
    estimator = choice("estimator", estimator, ESTIMATORS)
    variance = _variance(choice("variance", variance, VARIANCES), recipe, estimator, folds, cluster)
    _check_options(dataset, recipe, estimator, variance, learner, folds, level, replicates)
    coefficients, label = _contrast(groups, contrast, outcome)
    fixed = _target_is_fixed(dataset, fixed_target)
    plan = Plan(
        coefficients,
        estimator,
        learner,
        folds,
        whole_number("seed", seed, 0),
        variance,
        fixed,
        recipe,
        dataset.name_rows,
    )
    clusters = None if cluster is None else _clusters(dataset, cluster)
    source = dataset.with_outcome(weighting.attach(weighting.features), outcome)
    units = independent_units(study, coefficients, clusters)
    found = estimate(study, weighting, source, plan, clusters)
    spread = add_up_variance(found, groups, study.moments.total.sum(axis=0), plan.fixed_target, clusters)
    std_error = spread.variance**0.5
    drawn = failed = 0
    if variance == "bootstrap":
        assert isinstance(source, Sample)
        drawn = replicates or _REPLICATES
        std_error, failed = bootstrap(study, weighting, source.outcome, plan, clusters, drawn)
    value, std_error = (0.0 if abs(each) <= spread.noise else each for each in (found.value, std_error))
    cautions = doubts(study, plan, spread.largest_share if std_error else None, units, clusters is not None)
    influence = dataset.series(found.source, spread.values, "influence")
    reported = fixed if groups.calibrates else None
    return Effect(label, value, std_error, level, influence, estimator, variance, reported, drawn, failed, cautions)


def _variance(variance: str, recipe: Recipe, estimator: str, folds: int | None, cluster: Any) -> str:
    matching = recipe.neighbors is not None and estimator != "dm"
    if variance == "auto":
        by_arm = recipe.convex and not recipe.joint and folds is None
        variance = "abadie_imbens" if matching and cluster is None else "leverage" if by_arm else "sandwich"
    if variance == "abadie_imbens" and (not matching or cluster is not None):
        raise InputError("variance='abadie_imbens' is for matching estimates without clusters. Use variance='auto'.")
    if variance == "leverage" and (not recipe.convex or folds is not None):
        raise InputError(
            "variance='leverage' needs a convex method, and no folds. Use variance='sandwich' or 'bootstrap'."
        )
    if variance == "bootstrap" and matching:
        raise InputError("The bootstrap is not valid for matching with replacement. Use variance='abadie_imbens'.")
    return variance


def _check_options(
    dataset: Dataset,
    recipe: Recipe,
    estimator: str,
    variance: str,
    learner: Any,
    folds: int | None,
    level: float,
    replicates: int | None,
) -> None:
    if finite_number("level", level, positive=True) >= 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95; not {level!r}.")
    if learner is not None and estimator not in ("dm", "aipw"):
        raise InputError(
            f"estimator={estimator!r} has no outcome model, so learner does not apply. Use estimator='aipw'."
        )
    if learner is not None and not (hasattr(learner, "fit") and hasattr(learner, "predict")):
        raise InputError(f"learner must be a scikit-learn regressor, not {learner!r}.")
    if replicates is not None and whole_number("replicates", replicates, 2) and variance != "bootstrap":
        raise InputError("replicates applies only to variance='bootstrap'.")
    if folds is not None:
        whole_number("folds", folds, 2)
    if variance == "bootstrap":
        dataset.study.rows_for("The bootstrap")
    if recipe.constraints is not None and (folds is not None or variance == "bootstrap"):
        raise InputError(
            "constraints are tied to the fitted rows, so the weights cannot be refitted for folds or a bootstrap."
        )
    if dataset.study.published and estimator in ("dm", "aipw"):
        raise InputError(f"estimator={estimator!r} needs the target's rows, and this target is published figures.")


def _contrast(groups: Groups, contrast: Sequence[Hashable] | None, outcome: Any) -> tuple[Array, str]:
    name = str(outcome) if frames.is_name(outcome) else str(getattr(outcome, "name", None) or "the outcome")
    if groups.calibrates:
        return np.array([1.0, 0.0]), f"Calibrated mean of {name}"
    if contrast is None and (len(groups.arms) > 2 or groups.treated is None):
        raise InputError(
            f"There are {len(groups.arms)} arms, {listing(map(repr, groups.arms))}. Pass contrast=(a, b) for a minus b."
        )
    if contrast is None:
        assert groups.treated is not None
        first, second = groups.treated, 1 - groups.treated
    elif not isinstance(contrast, tuple | list) or len(contrast) != 2 or contrast[0] == contrast[1]:
        raise InputError(f"contrast must be two different arms (a, b), for a minus b; not {contrast!r}.")
    else:
        first, second = (arm_place(groups.arms, label, "arm in contrast") for label in contrast)
    coefficients = np.zeros(len(groups.arms))
    coefficients[[first, second]] = 1, -1
    return coefficients, f"{groups.estimand} on {name} ({groups.name(first)} minus {groups.name(second)})"


def _target_is_fixed(dataset: Dataset, fixed_target: bool | None) -> bool:
    if dataset.study.published and fixed_target is False:
        raise InputError(
            "Published figures carry no sampling error that could be counted, so fixed_target must be True."
        )
    return bool(dataset.study.published or fixed_target)


def _clusters(dataset: Dataset, cluster: Any) -> Array:
    """A code for each of the sample's rows. Each row of a target sample is a cluster of its own."""
    dataset.study.rows_for("cluster=")
    assert isinstance(dataset, MemoryDataset)
    series, own = dataset.at_sample(cluster, "cluster")
    if series.hasnans:
        what = f"The {frames.describe(cluster, 'cluster')}"
        raise frames.bad_values(what, "missing", series.isna().to_numpy(), series.index, "Give every row a cluster.")
    found, labels = series.factorize(sort=True)
    if len(labels) < 2:
        raise InputError("cluster must have at least two different values.")
    codes = len(labels) + np.cumsum(~own) - 1
    codes[own] = found
    return codes
