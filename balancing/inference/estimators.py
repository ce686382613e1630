"""The four estimators, with or without cross-fitting.

All are one formula: the target's mean of an outcome model's contrast, plus a weighted contrast of its residuals.
`weighted` and `ipw` have no outcome model, and `dm` leaves out the residuals.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from balancing.data.sample import Sample, Samples
from balancing.errors import BalancingError
from balancing.estimands.study import Study
from balancing.fitting.fitted import checked_weights
from balancing.fitting.folds import split
from balancing.fitting.matching import MatchingPart
from balancing.fitting.recipe import Recipe
from balancing.fitting.tuning import fit_weights
from balancing.fitting.weighting import Weighting
from balancing.inference.abadie_imbens import abadie_imbens
from balancing.inference.linearise import Influence, linearise
from balancing.inference.outcome import LinearOutcome, fit_outcomes
from balancing.progress import progress
from balancing.sums import Array
from balancing.wording import option

ESTIMATORS = ("weighted", "ipw", "dm", "aipw")
_LAST_SPLIT: WeakKeyDictionary[Weighting, dict[tuple[bytes, ...], Array]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Plan:
    """What to estimate, and how. `recipe` is what a fold refits; `name_rows` labels a sample's positions."""

    contrast: Array
    estimator: str
    learner: Any
    folds: int | None
    seed: int
    variance: str
    fixed_target: bool
    recipe: Recipe
    name_rows: Callable[[Array], Any]


@dataclass(frozen=True)
class Estimate:
    """`influence` gives the values for each sample of `source`; `extra` is variance that belongs to no one row."""

    value: float
    source: Samples
    influence: Callable[[Sample], Influence]
    extra: float = 0.0


def estimate(study: Study, weighting: Weighting, source: Samples, plan: Plan, clusters: Array | None) -> Estimate:
    """`study` has the original terms; `source` has the fitted features, with w and y."""
    total = None if plan.estimator == "weighted" else study.target_total()
    leverage = plan.variance == "leverage"
    if plan.estimator in ("weighted", "ipw") and plan.folds is None and plan.variance != "abadie_imbens":
        found = linearise(source, study.estimand, weighting.parts, plan.contrast, total)
        return Estimate(found.estimate, source, partial(found.influence, leverage=leverage, clusters=clusters))

    source = source.held("Cross-fitting" if plan.folds else option("estimator", plan.estimator))
    models = {}
    if plan.folds is None:
        models = _outcome_models(study, source.outcome, plan)
        predicted = _predict(models, study.sample)
    else:
        w, predicted = _cross_fit(study, weighting, source.outcome, plan, clusters)
        source = replace(source, w=w)
    arm = source.arm
    residuals = replace(source, y=source.outcome - predicted[np.arange(len(source)), arm])
    fitted, share = predicted @ plan.contrast, np.isin(arm, study.estimand.target) * source.q / study.target_total()
    # With no weight in the reweighted arms, what remains of the residuals is the focal arm's own mean.
    unweighted = replace(residuals, w=(arm == study.estimand.focal).astype(float))
    exact_dm = plan.estimator == "dm" and plan.folds is None and plan.learner is None
    used = unweighted if exact_dm else residuals
    found = linearise(used, study.estimand, () if plan.folds or exact_dm else weighting.parts, plan.contrast, total)
    value = (
        linearise(unweighted, study.estimand, (), plan.contrast, total) if plan.estimator == "dm" else found
    ).estimate
    value += float(share @ fitted)

    if plan.variance == "abadie_imbens":
        parts = [part for part in weighting.parts if isinstance(part, MatchingPart)]
        spread, reuse = abadie_imbens(study, parts, residuals, plan.contrast, fitted, plan.fixed_target)
        return Estimate(value, source, lambda _: spread, reuse)
    influence = found.influence(used, leverage, clusters)
    influence.values[:] += share * (fitted - share @ fitted)
    for each, model in models.items():
        if isinstance(model, LinearOutcome):
            loads = plan.contrast[each] * (share - (arm == each) * used.final() / study.target_total())
            influence += model.influence(loads, leverage, clusters)
    return Estimate(value, source, lambda _: influence)


def _outcome_models(study: Study, y: Array, plan: Plan) -> dict[int, Any]:
    if plan.estimator not in ("dm", "aipw"):
        return {}
    arms = [arm for arm in study.estimand.reweighted if plan.contrast[arm]]
    return fit_outcomes(study, plan.recipe, y, arms, plan.learner, plan.seed)


def _predict(models: dict[int, Any], sample: Sample) -> Array:
    """A column for each arm; zero where there is no model."""
    predicted = np.zeros((len(sample), sample.counts.shape[1]))
    for arm, model in models.items():
        predicted[:, arm] = model.predict(sample)
    return predicted


def _cross_fit(study: Study, weighting: Weighting, y: Array, plan: Plan, clusters: Array | None) -> tuple[Array, Array]:
    """Each row's w and predictions, from fits that never saw its fold."""
    assert plan.folds is not None
    sample, folds = study.sample, list(split(study, plan.folds, plan.seed, clusters))
    w, predicted = np.empty(len(sample)), np.empty((len(sample), sample.counts.shape[1]))
    # The weights see no outcome, so those of the last split serve every outcome and estimator.
    key = tuple(held_out.tobytes() for _, held_out in folds)
    known = _LAST_SPLIT.get(weighting, {}).get(key)
    for number, (rows, held_out) in enumerate(progress(folds, "Folds"), start=1):
        training, test = study.take(rows), sample.take(held_out)
        if known is None:
            try:
                refit = fit_weights(training, plan.recipe)
            except BalancingError as error:
                error.introduce(f"With fold {number} of {plan.folds} held out, the weights could not be fitted.")
                raise
            w[held_out] = checked_weights(refit.predict(test), test, plan.name_rows)
        predicted[held_out] = _predict(_outcome_models(training, y[rows], plan), test)
    w = w if known is None else known
    _LAST_SPLIT[weighting] = {key: w}
    return w, predicted
