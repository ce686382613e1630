"""From a fit and an outcome to an Effect: estimate the arms' means, assess them, and compare them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from balancing.data.sample import Sample, Samples
from balancing.errors import BalancingError, InputError, choice, counted, finite_number
from balancing.fitting.fitted import Fitted
from balancing.inference import doubts
from balancing.inference.cells import Cells, cell_means, cell_quantiles, cell_totals
from balancing.inference.comparison import Comparison
from balancing.inference.curvature import hidden_bias
from balancing.inference.estimators import arm_means, nuisances_for
from balancing.inference.options import Plan, make_plan
from balancing.inference.result import SCALES, Effect
from balancing.inference.subgroups import Effects
from balancing.inference.variance import Spread, Statistic, assess
from balancing.sums import Array, Extent
from balancing.terms import frames
from balancing.wording import Message, argument, option

_FEW_EVENTS, _VERY_FEW_EVENTS = 20, 5


def effect(
    fitted: Fitted,
    outcome: Any,
    *,
    contrast: Any = None,
    scale: str = "difference",
    by: Any = None,
    quantile: float | None = None,
    treatment: Any = None,
    total: bool = False,
    **options: Any,
) -> Any:
    """An Effect; or Effects, by subgroup or by the levels of a categorical outcome."""
    dataset, scale = fitted.dataset, choice("scale", scale, SCALES)
    if quantile is not None and finite_number(argument("quantile"), quantile, positive=True) >= 1:
        raise InputError(f"{argument('quantile')} must lie between 0 and 1, such as 0.5; not {quantile!r}.")
    special = {"by": by, "quantile": quantile, "treatment": treatment}
    plan = make_plan(fitted, **options, of_means=all(each is None for each in special.values()))
    for name in (name for name, each in special.items() if each is not None):
        if plan.estimator != "weighted" or plan.folds is not None:
            raise InputError(
                f"{option(name)} uses the fit's weights as they are, so it takes no other estimator and no folds."
            )
    samples, levels = dataset.with_outcome(fitted.weighting.weighted, outcome)
    samples, comparison = Comparison.of(fitted, samples, treatment, contrast, scale)
    groups: list[Any] = [None]
    if by is not None:
        samples, groups = dataset.with_labels(samples, "group", by, "by")
    question = Question(
        fitted,
        plan,
        comparison,
        Cells(tuple(fitted.estimand.shown), len(comparison.arms), len(groups)),
        quantile,
        total,
    )
    name = frames.title(outcome, "the outcome")
    if levels is None:
        return question.answer(samples, name, by, groups)
    if quantile is not None:
        raise InputError(f"A quantile needs a numeric outcome, and {name} holds labels.")
    shares = {
        level: question.answer(
            samples.map(partial(_indicator, code)), f"{name}[{frames.label_text(level)}]", by, groups
        )
        for code, level in enumerate(levels)
    }
    if by is None:
        return Effects(comparison.label(f"the shares of {name}"), [name], shares)
    nested: dict[Any, Effect] = {(group, level): shares[level][group] for group in groups for level in levels}
    return Effects(comparison.label(f"the shares of {name}"), [frames.title(by, "subgroup"), name], nested)


def _indicator(code: int, sample: Sample) -> Sample:
    return replace(sample, y=1.0 * (sample.outcome == code))


@dataclass(frozen=True)
class Counts:
    """By cell: its rows, its sums of W, W^2 and W y, and its rows with an outcome of 1 and of 0."""

    rows: Array
    total: Array
    squares: Array
    events: Array
    ones: Array
    zeros: Array

    @property
    def binary(self) -> bool:
        return bool((self.ones + self.zeros == self.rows).all())


@dataclass(frozen=True)
class Question:
    """What is asked of any outcome."""

    fitted: Fitted
    plan: Plan
    comparison: Comparison
    cells: Cells
    quantile: float | None
    total: bool

    @property
    def of_arms(self) -> bool:
        """Whether it is about the plain means of the fit's own arms, which any estimator can give."""
        return self.cells.groups == 1 and self.quantile is None and self.comparison.is_the_fits

    def answer(self, samples: Samples, name: str, by: Any, groups: list[Any]) -> Any:
        fitted, plan, cells = self.fitted, self.plan, self.cells
        found, extent = samples.sum(partial(_count, cells))
        counts, places = Counts(*found), self._places(by, groups)
        for cell in np.flatnonzero(counts.total <= 0):
            raise InputError(
                f"There is no weight in {places[cell]}. Merge that subgroup with another, or leave it out."
            )
        if self.quantile is not None and self.cells.arms > 1:
            name = f"the {self._kind} of {name}"
        noise = 1e-9 * (extent.high - extent.low) + 1e-14 * max(abs(extent.high), abs(extent.low))
        whole = self.of_arms and by is None
        nuisances = nuisances_for(fitted.study, fitted.weighting, samples, plan) if whole else None
        estimate = arm_means(fitted.study, fitted.weighting, samples, plan, nuisances) if whole else None
        spread = self._assess(self._statistic(whole), samples, plan, counts, estimate)
        units = self._units(samples, counts)
        effects = [self._effect(spread, plan, name, group, noise, samples, whole) for group in range(cells.groups)]
        cautions = [self._cautions(spread, each, group, places, units, counts) for group, each in enumerate(effects)]
        if not whole:
            general = doubts.about_the_method(fitted, plan, False, False)
            effects = [_doubted(each, [*own, *general]) for each, own in zip(effects, cautions, strict=True)]
            return (
                effects[0]
                if by is None
                else Effects.by_subgroup(fitted, self.comparison, by, groups, effects, spread, samples)
            )
        result = effects[0]
        if plan.estimator != "augmented" and (fitted.leaves_imbalance or plan.learner is not None):
            try:
                result = replace(
                    result, corrected=self._corrected(samples, nuisances, counts, name, noise), widened=plan.automatic
                )
            except BalancingError as error:
                cautions[0].append(f"No corrected estimate could be made. {error.message.marked}")
        cautions[0] += result.corrected.cautions if result.corrected else ()
        cautions[0] += doubts.about_the_method(fitted, plan, result.corrected is not None, result.widened)
        return _doubted(
            result, cautions[0] + self._curved(samples if nuisances is None else nuisances.sample, spread, result)
        )

    @property
    def _kind(self) -> str:
        return "total" if self.total else "mean" if self.quantile is None else f"{self.quantile:g} quantile"

    def _statistic(self, whole: bool) -> Statistic:
        if whole:
            return arm_means
        if self.quantile is not None:
            return partial(cell_quantiles, self.cells, self.quantile)
        return partial(cell_totals if self.total else cell_means, self.cells)

    def _assess(self, statistic: Statistic, samples: Samples, plan: Plan, counts: Counts, estimate: Any) -> Spread:
        def watched(values: Array) -> Array:
            return np.array([self.comparison.of_group(values, group)[1] for group in range(self.cells.groups)])

        spread = assess(self.fitted, statistic, samples, plan, watched, estimate)
        if not (plan.automatic and counts.binary and self.quantile is None) or (self.total and not self.of_arms):
            return spread
        # With few events the residuals understate the variance. Agresti and Coull's sets a floor under it.
        size, share = counts.total**2 / counts.squares, np.clip(counts.events / counts.total, 0, 1)
        guarded = (share * size + 2) / (size + 4)
        floor = np.where(np.minimum(share, 1 - share) * size < _FEW_EVENTS, guarded * (1 - guarded) / size, 0)
        return replace(
            spread, covariance=spread.covariance + np.diag(np.maximum(floor - np.diag(spread.covariance), 0))
        )

    def _corrected(self, samples: Samples, nuisances: Any, counts: Counts, name: str, noise: float) -> Effect:
        fitted = self.fitted
        plain = self.plan.variance == "sandwich" and (self.plan.units is not None and fitted.study.sample.x.pivoted)
        plan = replace(self.plan, estimator="augmented", variance="sandwich" if plain else "leverage")
        held_out = nuisances if plan.folds is not None else None
        estimate = arm_means(fitted.study, fitted.weighting, samples, plan, held_out)
        spread = self._assess(arm_means, samples, plan, counts, estimate)
        return _doubted(self._effect(spread, plan, name, 0, noise, samples, True), list(estimate.cautions))

    def _effect(
        self, spread: Spread, plan: Plan, name: str, group: int, noise: float, samples: Samples, whole: bool
    ) -> Effect:
        comparison, factor = self.comparison, self.fitted.study.target_total() if self.total and whole else 1.0
        value, gradient = comparison.of_group(spread.estimate.values, group)
        error = math.sqrt(max(gradient @ spread.covariance @ gradient, 0.0))
        if comparison.scale == "difference":
            value, error = (0.0 if abs(each) <= noise else factor * each for each in (value, error))
        own = slice(group * self.cells.arms, (group + 1) * self.cells.arms)
        means = {
            "estimate": spread.estimate.values[own],
            "std_error": np.sqrt(np.maximum(np.diag(spread.covariance)[own], 0)),
        }
        return Effect(
            comparison.label(name, self._kind),
            value,
            error,
            plan.level,
            spread.series(self.fitted, factor * gradient),
            plan.estimator,
            plan.variance,
            plan.fixed_target,
            spread.drawn,
            spread.failed,
            df=degrees_of_freedom(plan, samples, self.cells, gradient != 0),
            scale=comparison.scale,
            means=factor * pd.DataFrame(means, index=pd.Index(comparison.arms, name="arm", tupleize_cols=False)),
            treated=comparison.treated,
        )

    def _places(self, by: Any, groups: list[Any]) -> list[str]:
        """Each cell as a message would name it."""
        within = [""] if by is None else [f" where {frames.title(by, 'the subgroup')} is {each!r}" for each in groups]
        return [phrase + ending for ending in within for phrase in self.comparison.phrases]

    def _units(self, samples: Samples, counts: Counts) -> Array:
        if (clusters := self.plan.clusters) is None:
            return counts.rows
        pairs = np.unique(clusters * (self.cells.count + 1) + self.cells.of(samples.held("Clusters")))
        return self.cells.sums(pairs % (self.cells.count + 1), np.ones(len(pairs)))

    def _cautions(
        self, spread: Spread, result: Effect, group: int, places: list[str], units: Array, counts: Counts
    ) -> list[str]:
        compared = group * self.cells.arms + np.flatnonzero(self.comparison.coefficients)
        found = doubts.few_units({places[cell]: int(units[cell]) for cell in compared}, self.plan.units is not None)
        found += doubts.lopsided(spread.largest[group] if result.std_error else None, self.plan)
        for cell in compared if counts.binary else ():
            if (events := int(min(counts.ones[cell], counts.zeros[cell]))) < _VERY_FEW_EVENTS:
                value = int(counts.ones[cell] <= counts.zeros[cell])
                found.append(
                    f"The outcome is {value} in only {counted(events, 'row')} of {places[cell]}, so the interval is "
                    "rough."
                )
        return [*found, *spread.estimate.cautions]

    def _curved(self, samples: Samples, spread: Spread, result: Effect) -> list[str]:
        if self.plan.learner is not None:
            return []
        gradient = self.comparison.of_group(spread.estimate.values, 0)[1]
        factor = self.fitted.study.target_total() if self.total else 1.0
        bias = hidden_bias(self.fitted, samples, factor * gradient)
        moved, error = (
            sum(bias.values()),
            (result.corrected if result.widened and result.corrected else result).std_error,
        )
        return doubts.curved(
            bias, error, result._number(moved) if result.scale == "difference" else f"{math.expm1(moved):.0%}"
        )


def degrees_of_freedom(plan: Plan, samples: Samples, cells: Cells, compared: Array) -> float:
    """For a combination of the `compared` cells."""
    if plan.units is None:
        return math.inf
    sample = samples.held("Clusters")
    cell, final = cells.of(sample), sample.final()
    shares = np.append(compared / np.where(compared, cells.sums(cell, final), 1), 0)
    return plan.units.degrees_of_freedom(cell, final * shares[cell])


def _doubted(result: Effect, cautions: list[str]) -> Effect:
    return replace(result, cautions=tuple(map(Message, dict.fromkeys(cautions))))


def _count(cells: Cells, sample: Sample) -> tuple[Array, Extent]:
    cell, final, y = cells.of(sample), sample.final(), sample.outcome
    extent = Extent.of(y if cell.max(initial=0) < cells.count else y[cell < cells.count])
    flags = [y == 1, y == 0] if 0 <= extent.low <= extent.high <= 1 else []
    sums = [cells.sums(cell, each) for each in (None, final, final * final, final * y, *flags)]
    return np.array(sums + [np.zeros(cells.count)] * (2 - len(flags))), extent
