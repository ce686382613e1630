"""Each arm's mean, by any estimator.

`ipw`, `dm`, `aipw` and `tmle` are one formula: the target's mean of an outcome model, plus the weighted sum of its
residuals over the target's total. `ipw` has no model, `dm` leaves out the residuals, and `tmle` bends the model until
they sum to zero. A focal arm's mean is always its own.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from balancing.data.sample import Sample, Samples
from balancing.errors import InputError
from balancing.estimands.study import Study
from balancing.fitting.matching import MatchingPart
from balancing.fitting.weighting import Weighting
from balancing.inference.abadie_imbens import abadie_imbens
from balancing.inference.augmented import augmented
from balancing.inference.cells import Cells, cell_means, through_weights
from balancing.inference.cross_fit import Nuisances, fit_nuisances
from balancing.inference.influence import Estimate, Influence, Linearised
from balancing.inference.options import Plan
from balancing.inference.outcome import LinearOutcome
from balancing.inference.second_stage import second_stage
from balancing.sums import Array
from balancing.wording import option

_UNDETERMINED = (
    "The target has levels or combinations of terms that an arm lacks, so the outcome model's predictions there are "
    f"arbitrary. {option('estimator', 'augmented')} counts that uncertainty."
)


def nuisances_for(study: Study, weighting: Weighting, samples: Samples, plan: Plan) -> Nuisances | None:
    """None where sums over the fit's own weights are all that is needed."""
    plain = plan.estimator in ("weighted", "ipw", "augmented") and plan.learner is None and plan.folds is None
    if plain and plan.variance != "abadie_imbens":
        return None
    sample = samples.held("Cross-fitting" if plan.folds else option("estimator", plan.estimator))
    return fit_nuisances(study, weighting, sample, plan)


def arm_means(
    study: Study, weighting: Weighting, samples: Samples, plan: Plan, found: Nuisances | None = None
) -> Estimate:
    """An entry for each shown arm."""
    found, shown = found or nuisances_for(study, weighting, samples, plan), study.estimand.shown
    samples = samples if found is None else found.sample
    if plan.estimator == "augmented":
        if found is None or plan.learner is None:
            return augmented(study, weighting, samples, plan)
        return second_stage(study, found, plan)
    if plan.estimator == "weighted":
        estimate = cell_means(Cells(tuple(shown), len(shown)), study, weighting, samples, plan)
    elif found is None or plan.estimator == "ipw":
        estimate = _unnormalised(study, weighting, samples, plan)
    else:
        if plan.estimator == "tmle":
            found = Nuisances(found.sample, bent := _targeted(study, found), bent, [])
        estimate = _modelled(study, weighting, found, plan)
    if found is None or plan.variance != "abadie_imbens":
        return estimate
    parts = [part for part in weighting.parts if isinstance(part, MatchingPart)]
    influence, reuse = abadie_imbens(study, parts, _residuals(found), found.predictions, bool(plan.fixed_target))
    return Estimate(estimate.values, samples, lambda: lambda _: influence, reuse, estimate.cautions)


def _unnormalised(study: Study, weighting: Weighting, samples: Samples, plan: Plan) -> Estimate:
    """Each reweighted arm's sum of W y over the target's total, which is itself a sum of sampling weights."""
    estimand, total = study.estimand, study.target_total()
    cells, kept = Cells(tuple(estimand.shown), len(estimand.shown)), ~np.isin(estimand.shown, estimand.reweighted)
    means = samples.sum(lambda sample: cells.sums(cells.of(sample), sample.final() * sample.outcome)) / total
    in_target = np.isin(np.arange(len(estimand.arms)), estimand.target)

    def gradient(sample: Sample) -> Array:
        cell = cells.of(sample)
        return cells.spread_out(cell, (sample.outcome - np.append(kept * means, 0)[cell]) / total)

    def linearise() -> Linearised:
        weights = through_weights(study, weighting, samples, plan, means, gradient).linearise()
        drift = -means * ~kept / total
        return lambda sample: weights(sample) + Influence(np.outer(sample.q * sample.by_row(in_target), drift))

    return Estimate(means, samples, linearise)


def _residuals(found: Nuisances) -> Sample:
    sample = found.sample
    return replace(sample, y=sample.outcome - found.predictions[np.arange(len(sample)), sample.arm])


def _modelled(study: Study, weighting: Weighting, found: Nuisances, plan: Plan) -> Estimate:
    estimand, residuals, total = study.estimand, _residuals(found), study.target_total()
    arm, shown = residuals.arm, estimand.shown
    share, predictions = np.isin(arm, estimand.target) * residuals.q / total, found.wanted[:, shown]
    # With no weight in the reweighted arms, what remains of the residuals is the focal arm's own mean.
    unweighted = replace(residuals, w=np.where(np.isin(arm, estimand.reweighted), 0.0, np.asarray(residuals.w)))
    # A learner has no formula for its error, so `dm` then borrows that of `aipw`.
    exact_dm = plan.estimator == "dm" and plan.folds is None and plan.learner is None
    used = unweighted if exact_dm else residuals
    correction = _unnormalised(study, replace(weighting, parts=()) if exact_dm else weighting, used, plan)
    added = _unnormalised(study, weighting, unweighted, plan) if plan.estimator == "dm" else correction
    linear = []
    for fold in found.folds:
        rows = study.sample.take(np.asarray(fold.predicted)) if plan.folds else study.sample
        for each, model in fold.models.items():
            if isinstance(model, LinearOutcome):
                own = ((arm == each) * used.final() / total)[fold.predicted]
                linear.append((shown.index(each), model, model.moment(rows, share[fold.predicted], own)))

    # Under folds a model's error does not cancel in its own residuals, and is a variance of its own.
    unexplained = np.zeros((len(shown), len(shown)))
    for column, model, moment in linear if plan.folds else ():
        unexplained[column, column] += model.variance(moment)

    def linearise() -> Linearised:
        influence = correction.linearise()(used) + Influence(share[:, None] * (predictions - share @ predictions))
        for column, model, moment in () if plan.folds else linear:
            influence += model.influence(moment, used.final() / total, column, len(shown), plan)
        return lambda _: influence

    undetermined = plan.folds is None and not all(model.determines(moment) for _, model, moment in linear)
    values = added.values + share @ predictions
    return Estimate(values, found.sample, linearise, unexplained, (_UNDETERMINED,) if undetermined else ())


def _targeted(study: Study, found: Nuisances) -> Array:
    """The predictions, kept within the outcome's range and moved on the logit scale until the residuals sum to 0."""
    from scipy.optimize import brentq

    sample, predictions = found.sample, found.predictions.copy()
    final, y, observed = sample.final(), sample.outcome, np.isin(sample.arm, study.estimand.shown)
    if (final < 0).any():
        raise InputError(
            f"{option('estimator', 'tmle')} needs weights of 0 or more, and some are negative. Use "
            f"{option('estimator', 'aipw')}, or a method such as 'stable'."
        )
    low, width = y[observed].min(), np.ptp(y[observed]) or 1.0
    for arm in study.estimand.reweighted:
        scores, own = logit(np.clip((predictions[:, arm] - low) / width, 5e-4, 1 - 5e-4)), sample.arm == arm

        def excess(step: float, scores: Array = scores[own], own: Array = own) -> float:
            return float(final[own] @ ((y[own] - low) / width - expit(scores + step)))

        step = -50 if excess(-50) <= 0 else 50 if excess(50) >= 0 else brentq(excess, -50, 50, xtol=1e-13)
        predictions[:, arm] = low + width * expit(scores + step)
    return predictions
