"""From a fit and an outcome to an Effect: check the options, estimate, and add up the variance."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from balancing.data.dataset import Dataset
from balancing.errors import InputError, choice, finite_number, whole_number
from balancing.estimands.study import Study
from balancing.fitting.fitted import Fitted
from balancing.fitting.recipe import Recipe
from balancing.inference.bootstrap import bootstrap
from balancing.inference.doubts import doubts, independent_units
from balancing.inference.estimators import ESTIMATORS, Plan, estimate
from balancing.inference.result import Effect
from balancing.inference.variance import add_up_variance
from balancing.models.scikit import can
from balancing.sums import Array
from balancing.terms import frames
from balancing.wording import argument, option

VARIANCES = ("auto", "leverage", "sandwich", "bootstrap", "abadie_imbens")
_REPLICATES = 200


def effect(
    fitted: Fitted,
    outcome: Any,
    *,
    estimator: str = "weighted",
    variance: str = "auto",
    cluster: Any = None,
    contrast: Sequence[Hashable] | None = None,
    learner: Any = None,
    folds: int | None = None,
    level: float = 0.95,
    seed: int = 0,
    replicates: int | None = None,
    fixed_target: bool | None = None,
) -> Effect:
    dataset, study, estimand = fitted.dataset, fitted.study, fitted.estimand
    recipe, weighting = fitted.asked, fitted.weighting
    estimator = choice("estimator", estimator, ESTIMATORS)
    variance = _variance(choice("variance", variance, VARIANCES), recipe, estimator, folds, cluster)
    _check_options(study, recipe, estimator, variance, learner, folds, level, replicates)
    name = str(outcome) if frames.is_name(outcome) else str(getattr(outcome, "name", None) or "the outcome")
    coefficients, label = estimand.contrast(contrast, name)
    fixed = estimand.target_is_fixed(fixed_target)
    plan = Plan(
        coefficients,
        estimator,
        learner,
        folds,
        whole_number(argument("seed"), seed, 0),
        variance,
        bool(fixed),
        recipe,
        dataset.name_rows,
    )
    clusters = None if cluster is None else _clusters(dataset, cluster)
    source = dataset.with_outcome(weighting.weighted, outcome)
    units = independent_units(study, coefficients, clusters)
    found = estimate(study, weighting, source, plan, clusters)
    spread = add_up_variance(found, estimand, study.moments.total.sum(axis=0), plan.fixed_target, clusters)
    std_error = spread.variance**0.5
    drawn = failed = 0
    if variance == "bootstrap":
        drawn = replicates or _REPLICATES
        std_error, failed = bootstrap(study, weighting, source.held("The bootstrap").outcome, plan, clusters, drawn)
    value, std_error = (0.0 if abs(each) <= spread.noise else each for each in (found.value, std_error))
    cautions = doubts(study, plan, spread.largest_share if std_error else None, units, clusters is not None)
    influence = dataset.series(found.source, spread.values, "influence")
    return Effect(label, value, std_error, level, influence, estimator, variance, fixed, drawn, failed, cautions)


def _variance(variance: str, recipe: Recipe, estimator: str, folds: int | None, cluster: Any) -> str:
    matching = recipe.neighbors is not None and estimator != "dm"
    if variance == "auto":
        by_arm = recipe.convex and not recipe.joint and folds is None
        variance = "abadie_imbens" if matching and cluster is None else "leverage" if by_arm else "sandwich"
    if variance == "abadie_imbens" and (not matching or cluster is not None):
        raise InputError(
            f"{option('variance', 'abadie_imbens')} is for matching estimates without clusters. Use "
            f"{option('variance', 'auto')}."
        )
    if variance == "leverage" and (not recipe.convex or folds is not None):
        raise InputError(
            f"{option('variance', 'leverage')} needs a convex method, and no folds. Use "
            f"{option('variance', 'sandwich')} or 'bootstrap'."
        )
    if variance == "bootstrap" and matching:
        raise InputError(
            f"The bootstrap is not valid for matching with replacement. Use {option('variance', 'abadie_imbens')}."
        )
    return variance


def _check_options(
    study: Study,
    recipe: Recipe,
    estimator: str,
    variance: str,
    learner: Any,
    folds: int | None,
    level: float,
    replicates: int | None,
) -> None:
    if finite_number(argument("level"), level, positive=True) >= 1:
        raise InputError(f"{argument('level')} must lie between 0 and 1, such as 0.95; not {level!r}.")
    if learner is not None and estimator not in ("dm", "aipw"):
        raise InputError(
            f"{option('estimator', estimator)} has no outcome model, so learner does not apply. Use "
            f"{option('estimator', 'aipw')}."
        )
    if learner is not None and not can(learner, "fit", "predict"):
        raise InputError(f"learner must be a scikit-learn regressor or classifier, not {learner!r}.")
    if replicates is not None and whole_number(argument("replicates"), replicates, 2) and variance != "bootstrap":
        raise InputError(f"{argument('replicates')} applies only to {option('variance', 'bootstrap')}.")
    if folds is not None:
        whole_number(argument("folds"), folds, 2)
    if variance == "bootstrap":
        study.samples.held("The bootstrap")
    if recipe.constraints is not None and (folds is not None or variance == "bootstrap"):
        raise InputError(
            "constraints are tied to the fitted rows, so the weights cannot be refitted for folds or a bootstrap."
        )
    if not study.estimand.has_target_rows and estimator in ("dm", "aipw"):
        raise InputError(
            f"{option('estimator', estimator)} needs the target's rows, and this target is published figures."
        )


def _clusters(dataset: Dataset, cluster: Any) -> Array:
    """A code for each of the sample's rows. Each row of a target sample is a cluster of its own."""
    series, own = dataset.held(option("cluster")).at_sample(cluster, "cluster")
    if series.hasnans:
        what = f"The {frames.describe(cluster, 'cluster')}"
        raise frames.bad_values(what, "missing", series.isna().to_numpy(), series.index, "Give every row a cluster.")
    found, labels = series.factorize(sort=True)
    if len(labels) < 2:
        raise InputError(f"{argument('cluster')} must have at least two different values.")
    codes = len(labels) + np.cumsum(~own) - 1
    codes[own] = found
    return codes
