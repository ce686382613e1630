"""From a fit and an outcome to an Effect: estimate the arms' means, assess them, and compare them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from balancing.data.sample import Sample, Samples
from balancing.errors import BalancingError, InputError, choice, counted, finite_number
from balancing.fitting.fitted import Fitted
from balancing.inference import doubts, support
from balancing.inference.cells import Cells, cell_means, cell_totals, degrees_of_freedom, units_by_cell
from balancing.inference.comparison import Comparison, with_arms
from balancing.inference.curvature import curvature_cautions
from balancing.inference.domains import answered, of_those_who_answered, where
from balancing.inference.estimators import arm_means, nuisances_for
from balancing.inference.options import Plan, make_plan
from balancing.inference.quantiles import Tangents, cell_quantiles, on_tangents
from balancing.inference.result import SCALES, Effect
from balancing.inference.slopes import slope
from balancing.inference.subgroups import Effects
from balancing.inference.variance import Spread, Statistic, assess
from balancing.sums import Array, Extent
from balancing.terms import frames
from balancing.wording import Message, argument, either, option

_FEW_EVENTS = 20
_MERGE = "Merge that subgroup with another, or drop its rows and fit again."
_OF_CODES = "If those are codes, this is no risk ratio: recode the outcome as 1 for the event, and otherwise 0."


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
        if not fitted.estimand.signed and (plan.estimator != "weighted" or plan.folds is not None):
            raise InputError(
                f"{option(name)} uses the fit's weights as they are, so it takes no other estimator and no folds."
            )
    estimand = fitted.estimand
    if estimand.role == "dose" or estimand.signed:
        asked = special | {"contrast": contrast, "scale": None if scale == "difference" else scale}
        for name in (name for name, each in asked.items() if each is not None):
            advice = f" {either('regress()', '--regress')} takes a formula with interactions, and a family for ratios."
            advice *= not estimand.signed and name in ("by", "scale")
            raise InputError(
                f"Weights for {estimand.purpose} give one number, so {option(name)} does not apply.{advice}"
            )
    if estimand.signed and plan.folds is not None and plan.estimator == "ipw":
        raise InputError(
            f"A held-out representer balances nothing, so {option('folds')} needs {option('estimator', 'aipw')}."
        )
    if estimand.role == "dose":
        return slope(fitted, outcome, plan)
    # A survey's question may go unanswered, and those who answered are then a domain.
    may_lack = (
        fitted.estimand.verb == "mean" and plan.estimator == "weighted" and plan.folds is None and treatment is None
    )
    samples, levels = dataset.with_outcome(fitted.weighting.weighted, outcome, may_lack)
    samples, arms = with_arms(fitted, samples, treatment)
    comparison = Comparison.of(fitted, arms, contrast, scale)
    groups: list[Any] = [None]
    if by is not None:
        samples, groups = dataset.with_labels(samples, "group", by, "by")
    name, left_out, unanswered = frames.title(outcome, "the outcome"), dict[str, Any](), 0
    cells = Cells(tuple(fitted.estimand.shown), len(comparison.arms), len(groups))
    if may_lack or by is not None:
        samples, subgroups, unanswered = answered(samples, cells, groups, name)
        groups, left_out = list(subgroups.kept), {"empty": subgroups.empty, "one_sided": subgroups.one_sided}
    if unanswered and plan.variance == "abadie_imbens":
        plan = make_plan(fitted, **options, of_means=False)
    question = Question(fitted, plan, comparison, replace(cells, groups=len(groups)), quantile, total, unanswered)
    if levels is None:
        found = question.answer(samples, name, by, groups)
        return found if by is None else replace(found, **left_out)
    if quantile is not None:
        raise InputError(f"A quantile needs a numeric outcome, and {name} holds labels.")
    shares = {
        level: replace(question, level=frames.label_text(level)).answer(
            samples.map(partial(_indicator, code)), f"{name}[{frames.label_text(level)}]", by, groups
        )
        for code, level in enumerate(levels)
    }
    label = comparison.label(f"each level of {name}", "total") if total else comparison.label(f"the shares of {name}")
    if by is None:
        return Effects(label, [name], shares)
    nested: dict[Any, Effect] = {(group, level): shares[level][group] for group in groups for level in levels}
    title = frames.title(by, "subgroup")
    return Effects(f"{label}, by {title}", [title, name], nested, **left_out)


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

    @property
    def effective(self) -> Array:
        """Kish's effective number of rows."""
        return self.total**2 / self.squares

    @property
    def floor(self) -> Array:
        """With few events the residuals understate a mean's variance. Agresti and Coull's sets a floor under it."""
        if not self.binary:
            return np.zeros(len(self.rows))
        size, share = self.effective, np.clip(self.events / self.total, 0, 1)
        guarded = (share * size + 2) / (size + 4)
        return np.where(np.minimum(share, 1 - share) * size < _FEW_EVENTS, guarded * (1 - guarded) / size, 0)


@dataclass(frozen=True)
class Question:
    """What is asked of any outcome."""

    fitted: Fitted
    plan: Plan
    comparison: Comparison
    cells: Cells
    quantile: float | None
    total: bool
    unanswered: int
    floor: Array | None = None  # under each cell's variance, if not that of the outcome's own counts
    level: str | None = None  # of an outcome of labels, whose share is asked for

    @property
    def of_arms(self) -> bool:
        """Whether it is about the plain means of the fit's own arms, which any estimator can give."""
        return self.cells.groups == 1 and self.quantile is None and self.comparison.is_the_fits and not self.unanswered

    def answer(self, samples: Samples, name: str, by: Any, groups: list[Any]) -> Any:
        fitted, plan, cells = self.fitted, self.plan, self.cells
        found, extent = samples.sum(partial(count_cells, cells))
        within = [""] if by is None else [f" where {where(by, each)}" for each in groups]
        counts, places = Counts(*found), [phrase + ending for ending in within for phrase in self.comparison.phrases]
        for cell in np.flatnonzero((counts.total <= 0) & (not fitted.estimand.signed)):
            advice = f" {_MERGE}" * (by is not None)
            raise InputError(f"There is no weight in {places[cell]}.{advice}")
        if self.quantile is not None and self.cells.arms > 1:
            name = f"the {self._kind} of {name}"
        name += ", among those who answered" if self.unanswered else ""
        noise = 1e-9 * (extent.high - extent.low) + 1e-14 * max(abs(extent.high), abs(extent.low))
        if self.quantile is not None:  # it is one of the values, however far off the extremes lie
            noise = 0.0
        elif fitted.estimand.signed:  # a functional has the outcome's units times those of h
            noise *= samples.sum(lambda sample: np.abs(sample.final()).sum()) / fitted.study.target_total()
        whole = self.of_arms and by is None
        nuisances = nuisances_for(fitted.study, fitted.weighting, samples, plan) if whole else None
        estimate = arm_means(fitted.study, fitted.weighting, samples, plan, nuisances) if whole else None
        statistic = self._statistic(whole)
        if self.quantile is not None and plan.variance == "jackknife":
            estimate = statistic(fitted.study, fitted.weighting, samples, plan)
            statistic = partial(on_tangents, cells, Tangents.of(cells, self.quantile, samples.held("")))
        spread = self._assess(statistic, samples, plan, counts, estimate, [name + each for each in within])
        units = counts.rows if plan.units is None else units_by_cell(plan, samples, cells)
        effects = [self._effect(spread, plan, name, group, noise, samples, whole) for group in range(cells.groups)]
        cautions = [
            self._cautions(spread, each, group, within[group], places, units, counts)
            for group, each in enumerate(effects)
        ]
        if self.comparison.scale == "ratio" and (extent.low, extent.high) == (1, 2):
            cautions = [[*each, f"{name} runs from 1 to 2. {_OF_CODES}"] for each in cautions]
        if not whole:
            general = doubts.about_the_method(fitted, plan, False, False)
            general += doubts.after_baseline(fitted, [by if frames.is_name(by) else getattr(by, "name", None)])
            effects = [_doubted(each, [*own, *general]) for each, own in zip(effects, cautions, strict=True)]
            if by is None:
                return effects[0]
            sizes = counts.effective.reshape(cells.groups, -1)[:, self.comparison.coefficients != 0]
            return Effects.by_subgroup(fitted, self.comparison, by, groups, effects, spread, samples, sizes)
        result = effects[0]
        if (
            plan.estimator != "augmented"
            and fitted.estimand.estimators is None
            and (fitted.leaves_imbalance or plan.learner is not None)
        ):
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

    def _assess(
        self, statistic: Statistic, samples: Samples, plan: Plan, counts: Counts, estimate: Any, subjects: list[str]
    ) -> Spread:
        """`subjects` name the outcome in each subgroup."""

        def gradient(values: Array, group: int) -> Array:
            try:
                return self.comparison.of_group(values, group)[1]
            except InputError as error:
                error.introduce(f"There is no {self.comparison.scale.replace('_', ' ')} for {subjects[group]}.")
                raise

        def watched(values: Array) -> Array:
            return np.array([gradient(values, group) for group in range(self.cells.groups)])

        spread = assess(self.fitted, statistic, samples, plan, watched, estimate)
        if (
            self.fitted.estimand.signed
            or not plan.automatic
            or self.quantile is not None
            or (self.total and not self.of_arms)
        ):
            return spread
        floor = (counts.floor if self.floor is None else self.floor) * (
            1.0 if plan.units is None else plan.units.undrawn
        )
        return replace(
            spread, covariance=spread.covariance + np.diag(np.maximum(floor - np.diag(spread.covariance), 0))
        )

    def _corrected(self, samples: Samples, nuisances: Any, counts: Counts, name: str, noise: float) -> Effect:
        fitted = self.fitted
        plain = self.plan.variance == "sandwich" and (self.plan.units is not None and fitted.study.sample.x.pivoted)
        plan = replace(self.plan, estimator="augmented", variance="sandwich" if plain else "leverage")
        plan = plan if plan.supplied is None else replace(plan, variance="jackknife")
        held_out = nuisances if plan.folds is not None else None
        estimate = arm_means(fitted.study, fitted.weighting, samples, plan, held_out)
        spread = self._assess(arm_means, samples, plan, counts, estimate, [name])
        return _doubted(self._effect(spread, plan, name, 0, noise, samples, True), list(estimate.cautions))

    def _effect(
        self, spread: Spread, plan: Plan, name: str, group: int, noise: float, samples: Samples, whole: bool
    ) -> Effect:
        values = spread.estimate.values
        value, gradient = self.comparison.of_group(values, group)
        df = degrees_of_freedom(plan, samples, self.cells, gradient != 0)
        found = self.comparison.effect(self.fitted, plan, spread, name, self._kind, value, gradient, df, values, group)
        if found.scale == "difference":
            value, error = (0.0 if abs(each) <= noise else each for each in (value, found.std_error))
            found = replace(found, estimate=value, std_error=error)
        if not (self.total and whole):
            return found
        size = self.fitted.study.target_total()  # a calibration fixes it
        return replace(
            found, **{name: size * getattr(found, name) for name in ("estimate", "std_error", "means", "influence")}
        )

    def _cautions(
        self, spread: Spread, result: Effect, group: int, within: str, places: list[str], units: Array, counts: Counts
    ) -> list[str]:
        compared = group * self.cells.arms + np.flatnonzero(self.comparison.coefficients)
        for cell in compared[units[compared] == 1] if self.cells.groups > 1 and self.plan.in_clusters else ():
            raise InputError(f"One cluster holds all of {places[cell]}, so no standard error exists. {_MERGE}")
        found = doubts.few_units({places[cell]: int(units[cell]) for cell in compared}, self.plan.in_clusters)
        for cell in () if self.of_arms else compared:
            found += support.of_uneven_weights(places[cell], int(counts.rows[cell]), counts.effective[cell])
        if self.quantile is not None and not result.std_error:
            found.append("So many rows tie at this quantile that its interval has no width. Do not rely on it.")
        elif self.plan.units is None or self.plan.units.undrawn:
            lopsided = doubts.lopsided(spread.largest[group] if result.std_error else None, self.plan)
            found += [f"{each.removesuffix('.')}{within}." for each in lopsided]
        for cell in compared if counts.binary else ():
            if (events := int(min(counts.ones[cell], counts.zeros[cell]))) < support.FEW_EVENTS:
                value = int(counts.ones[cell] <= counts.zeros[cell])
                rows = f"only {counted(events, 'row')}" if events else "no row"
                shown = value if self.level is None else self.level if value else f"other than {self.level}"
                found.append(f"The outcome is {shown} in {rows} of {places[cell]}, so the interval is rough.")
        if self.unanswered:
            found.append(of_those_who_answered("The outcome", self.unanswered))
        return [
            *found,
            *support.of_the_target(self.fitted, self.plan),
            *support.of_many_failures(spread),
            *spread.estimate.cautions,
        ]

    def _curved(self, samples: Samples, spread: Spread, result: Effect) -> list[str]:
        gradient = self.comparison.of_group(spread.estimate.values, 0)[1]
        factor = self.fitted.study.target_total() if self.total else 1.0
        return curvature_cautions(self.fitted, self.plan, samples, factor * gradient, result)


def _doubted(result: Effect, cautions: list[str]) -> Effect:
    return replace(result, cautions=tuple(map(Message, dict.fromkeys(cautions))))


def count_cells(cells: Cells, sample: Sample) -> tuple[Array, Extent]:
    cell, final, y = cells.of(sample), sample.final(), sample.outcome
    extent = Extent.of(y if cell.max(initial=0) < cells.count else y[cell < cells.count])
    flags = [y == 1, y == 0] if 0 <= extent.low <= extent.high <= 1 else []
    sums = [cells.sums(cell, each) for each in (None, final, final * final, final * y, *flags)]
    return np.array(sums + [np.zeros(cells.count)] * (2 - len(flags))), extent
