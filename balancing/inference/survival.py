"""Time to an event: curves, survival at a time, restricted means and the hazard ratio."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from balancing import pickles
from balancing.data.dataset import balanced_outcome
from balancing.display import Tabular
from balancing.errors import InputError, choice, counted, finite_number, unknown
from balancing.fitting import state
from balancing.fitting.fitted import Fitted
from balancing.inference import doubts, support
from balancing.inference.cells import Cells, degrees_of_freedom
from balancing.inference.comparison import Comparison, with_arms
from balancing.inference.event_times import COMPARE_CURVES, RiskSets, UnboundedRatio, curve_sums, log_hazards
from balancing.inference.options import make_plan
from balancing.inference.result import SCALES, Effect, critical_value
from balancing.inference.variance import Spread, assess
from balancing.sums import Array
from balancing.terms import frames
from balancing.wording import Message, either

CENSORING = "Censoring is taken to be independent of the event within each arm, whatever the covariates."
_OPTIONS = ("variance", "cluster", "design", "level", "replicates", "seed")
_MOST_KNOTS, _KNOT_CELLS = 120, 12_000_000


class Survival(Tabular):
    """Weighted Kaplan-Meier curves. The effects compare the treated with the controls, unless given a `contrast`.

    Each also takes `variance`, `cluster`, `design`, `level`, `replicates` and `seed`, in place of those of the curves.
    """

    def __init__(self, fitted: Fitted, time: Any, event: Any, treatment: Any = None, **options: Any) -> None:
        dataset = fitted.dataset.held("A survival analysis")
        if fitted.estimand.signed or fitted.estimand.role == "dose":
            raise InputError(f"Survival curves compare arms, and weights for {fitted.estimand.purpose} have none.")
        self._fitted, self._arguments = fitted, (time, event, treatment, options)
        self._plan, self._name = make_plan(fitted, **options, of_means=False), frames.title(event, "the event")
        self.time_name = frames.title(time, "time")
        times, events = _times(dataset, time), _events(dataset, event)
        self._times, codes = np.unique(times, return_inverse=True)
        sample = replace(fitted.weighting.weighted.held(""), y=events, extra={"time": codes})
        samples, self._arms = with_arms(fitted, sample, treatment)
        self._sample, self._cells = samples.held(""), Cells(tuple(fitted.estimand.shown), len(self._arms.shown))
        self._counts = RiskSets.of(self._cells, len(self._times), self._sample, 1.0 * (self._sample.final() != 0))
        if not self._counts.events.any():
            raise InputError(
                f"The {frames.describe(event, 'event')} is 0 in every row with weight: there are no events."
            )
        self._sums([])  # it refuses negative weights

    @property
    def label(self) -> str:
        return f"Survival free of {self._name}, weighted for {self._fitted.estimand.purpose}"

    @property
    def level(self) -> float:
        return self._plan.level

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        return tuple(map(Message, support.of_the_weights(self._fitted, self._plan, self._sample, self._arms)))

    @cached_property
    def curves(self) -> pd.DataFrame:
        """A row for each arm and time: `survival`, `std_error`, the band `low` to `high`, `at_risk` and `events`.

        The band is pointwise, on the log-log scale. Among many times, the error is interpolated between some of them.
        """
        sets = RiskSets.of(self._cells, len(self._times), self._sample, self._sample.final())
        most = int(np.clip(_KNOT_CELLS // (len(self._sample) * self._cells.count), 6, _MOST_KNOTS))
        knots = []
        for events, curve in zip(self._counts.events, sets.survival, strict=True):
            drops = np.flatnonzero((events > 0) & (curve > 0))
            knots.append(drops[np.unique(np.linspace(0, len(drops) - 1, min(most, len(drops))).round().astype(int))])
        combinations = [(arm, partial(self._only, knot)) for arm, each in enumerate(knots) for knot in each]
        errors = np.sqrt(np.maximum(np.diag(self._assess(combinations).covariance), 0)) if combinations else np.empty(0)
        ends, tables = np.cumsum([len(each) for each in knots]), []
        for arm, own in enumerate(np.split(errors, ends[:-1])):
            at_risk, curve = self._counts.at_risk[arm], sets.survival[arm]
            rows = np.flatnonzero(np.diff(at_risk, append=0))
            df = degrees_of_freedom(self._plan, self._sample, self._cells, np.arange(self._cells.count) == arm)
            columns = _band(curve[rows], curve[knots[arm]], own, critical_value(self.level, df))
            counts = {"at_risk": at_risk[rows].astype(int), "events": self._counts.events[arm][rows].astype(int)}
            table = pd.DataFrame({"time": self._times[rows], **columns, **counts})
            table.insert(0, "arm", pd.Series([self._arms.label(self._arms.shown[arm])]).repeat(len(rows)).to_numpy())
            tables.append(table)
        return pd.concat(tables, ignore_index=True)

    def at(self, time: float, *, contrast: Any = None, scale: str = "difference", **options: Any) -> Effect:
        """The effect on the share that is free of the event just after `time`."""
        if options:
            return self._under(options).at(time, contrast=contrast, scale=scale)
        last = self._within_follow_up(time, contrast)
        found = self._compare(partial(self._only, last), float(last < 0), "survival at", time, contrast, scale)
        few = []
        for arm in np.flatnonzero(self._arms.contrast(contrast)):
            if (left := int(self._counts.at_risk[arm, self._times >= time].max(initial=0))) < support.FEW_ROWS:
                rows = f"only {counted(left, 'row')}" if left else "no row"
                few.append(f"With {rows} of {self._phrase(arm)} still at risk then, the interval is rough.")
        return replace(found, cautions=(*found.cautions, *few))

    def rmst(self, time: float, *, contrast: Any = None, scale: str = "difference", **options: Any) -> Effect:
        """The effect on the mean time free of the event up to `time`: the area under the curve."""
        if options:
            return self._under(options).rmst(time, contrast=contrast, scale=scale)
        self._within_follow_up(time, contrast)
        if choice("scale", scale, SCALES) == "odds_ratio":
            raise InputError("A restricted mean is a time, which has no odds. Use scale='ratio' or 'difference'.")
        widths, start = np.diff(np.minimum(self._times, time), append=time), min(self._times[0], time)
        return self._compare(lambda: widths, start, "restricted mean survival to", time, contrast, scale)

    def hazard_ratio(self, *, contrast: Any = None, **options: Any) -> Effect:
        """From Cox's model of the arms alone, with Breslow's rule for ties."""
        if options:
            return self._under(options).hazard_ratio(contrast=contrast)
        if self._cells.count < 2:
            raise InputError("A hazard ratio compares arms. Name those within the sample, with treatment=.")
        comparison = replace(Comparison.of(self._fitted, self._arms, contrast, "ratio"), scale="hazard_ratio")
        for arm in np.flatnonzero(~self._counts.events.any(axis=1)):
            raise UnboundedRatio(
                f"There are no events in {self._phrase(arm)}, so the hazard ratio has no finite value. {COMPARE_CURVES}"
            )
        gradient, statistic = comparison.coefficients, partial(log_hazards, self._cells, len(self._times))
        spread = assess(self._fitted, statistic, self._sample, self._plan, lambda _: gradient[None])
        value = math.exp(gradient @ spread.estimate.values)
        return self._effect(spread, comparison, self._name, value, gradient, math.inf, None)

    def plot(self, *, ax: Any = None) -> Any:
        """The curves with their bands and the numbers at risk, on `ax` or a new figure."""
        return self._drawn("survival", ax)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return pickles.reduced("Survival", (state.state_of(self._fitted, None), *self._arguments))

    def _under(self, options: dict[str, Any]) -> Survival:
        for name in (name for name in options if name not in _OPTIONS):
            raise unknown("option", name, ("contrast", *_OPTIONS))
        time, event, treatment, own = self._arguments
        return Survival(self._fitted, time, event, treatment, **own | options)

    @property
    def _words(self) -> dict[Any, str]:
        """Each arm's word in a legend, by its label."""
        arms, plain = self._arms, self._arms.treated is None or self._arms.arms[self._arms.treated] == 1
        return {arms.label(arm): arms.word(arm) if plain else frames.label_text(arms.arms[arm]) for arm in arms.shown}

    def _table(self) -> tuple[str, pd.DataFrame, list[str]]:
        sets, rows = RiskSets.of(self._cells, len(self._times), self._sample, self._sample.final()), []
        for at_risk, events, curve in zip(self._counts.at_risk, self._counts.events, sets.survival, strict=True):
            last, halved = np.flatnonzero(at_risk)[-1], np.flatnonzero(curve <= 0.5 + 1e-12)
            median = self._times[halved[0]] if halved.size else np.nan
            rows.append((int(at_risk[0]), int(events.sum()), median, self._times[last], curve[last]))
        index = pd.Index(list(self._words.values()), name="arm")
        frame = pd.DataFrame(rows, index, ["rows", "events", "median", "last time", "survival then"])
        return self.label, frame, [CENSORING, *(f"Caution: {each}" for each in self.cautions)]

    def _phrase(self, arm: int | np.integer) -> str:
        return self._arms.phrase([self._arms.shown[arm]])

    def _only(self, place: int) -> Array:
        return 1.0 * (np.arange(len(self._times)) == place)

    def _sums(self, combinations: Sequence[tuple[int, Callable[[], Array]]]) -> Any:
        statistic = partial(curve_sums, self._cells, len(self._times), combinations)
        return statistic(self._fitted.study, self._fitted.weighting, self._sample, self._plan)

    def _assess(self, combinations: Sequence[tuple[int, Callable[[], Array]]], watched: Any = None) -> Spread:
        statistic = partial(curve_sums, self._cells, len(self._times), combinations)
        return assess(
            self._fitted, statistic, self._sample, self._plan, watched or (lambda values: np.empty((0, len(values))))
        )

    @cached_property
    def _ends(self) -> Array:
        """By arm, the time up to which its curve is known. One that has fallen to 0 stays there."""
        counts, arms = self._counts, np.arange(self._cells.count)
        last = (counts.at_risk > 0).sum(axis=1) - 1
        return np.where(counts.events[arms, last] < counts.at_risk[arms, last], self._times[last], np.inf)

    def _within_follow_up(self, time: float, contrast: Any) -> int:
        """The place of the last time that is no later; -1 if there is none."""
        finite_number("time", time)
        for arm in np.flatnonzero((self._arms.contrast(contrast) != 0) & (self._ends < time)):
            raise InputError(
                f"The time {time:g} is past the follow-up of {self._phrase(arm)}, which ends at {self._ends[arm]:g}. "
                "The curve is unknown after that; choose an earlier time."
            )
        return int(np.searchsorted(self._times, time, side="right")) - 1

    def _compare(
        self, coefficients: Callable[[], Array], start: float, kind: str, time: float, contrast: Any, scale: str
    ) -> Effect:
        """`start` is what each arm has before the first time."""
        comparison = Comparison.of(self._fitted, self._arms, contrast, choice("scale", scale, SCALES))
        combinations = [(arm, coefficients) for arm in range(self._cells.count)]
        spread = self._assess(combinations, lambda values: comparison.of_group(values + start, 0)[1][None])
        means = spread.estimate.values + start
        found = self._effect(spread, comparison, f"{kind} {time:g}", *comparison.of_group(means, 0), time, means)
        found.means.iloc[np.flatnonzero(self._ends < time)] = np.nan  # arms outside the contrast may end sooner
        return found

    def _effect(
        self,
        spread: Spread,
        comparison: Comparison,
        name: str,
        value: float,
        gradient: Array,
        time: float,
        means: Array | None,
    ) -> Effect:
        cautions = [*self.cautions, *doubts.lopsided(spread.largest[0], self._plan), *support.of_many_failures(spread)]
        for arm in np.flatnonzero(gradient):
            if (events := int(self._counts.events[arm, self._times <= time].sum())) < support.FEW_EVENTS:
                number = f"only {counted(events, 'event')}" if events else "no event"
                cautions.append(f"With {number} in {self._phrase(arm)}, the interval is rough.")
        df = degrees_of_freedom(self._plan, self._sample, self._cells, gradient != 0)
        found = comparison.effect(self._fitted, self._plan, spread, name, "estimate", value, gradient, df, means)
        return replace(
            found,
            cautions=tuple(map(Message, cautions)),
            assumption=" ".join(filter(None, [CENSORING, found.assumption])),
        )


def _times(dataset: Any, time: Any) -> Array:
    values, what = _measured(dataset, time, "time")
    if values.dtype.kind in "mM":
        raise InputError(f"{what} must be numbers, counted from the start of follow-up, such as (end - start).dt.days.")
    times = dataset.numbers(time, "time")
    if negative := int((times < 0).sum()):
        raise InputError(f"{what} has {counted(negative, 'negative value')}. Count time from the start of follow-up.")
    return times


def _events(dataset: Any, event: Any) -> Array:
    values, what = _measured(dataset, event, "event")
    labels = [] if frames.is_numeric(values) else frames.Labelled(values).levels()
    if not (other := [label for label in labels if isinstance(label, str)]):
        events = dataset.numbers(event, "event")
        if not (other := events[(events != 0) & (events != 1)][:1].tolist()):
            return events
    label = other[-1]
    shown = repr(label) if isinstance(label, str) else frames.label_text(label)
    column = f"data[{event!r}]" if frames.is_name(event) else "event"
    advice = either(f"If that marks the event, pass {column} == {shown}", "Name the event's code with --success")
    raise InputError(f"{what} must be 1 for an event and 0 for censoring, but holds {shown}. {advice}.")


def _measured(dataset: Any, given: Any, role: str) -> tuple[pd.Series, str]:
    """A column that must have played no part in the weights, and its name in a message."""
    what = f"The {frames.describe(given, role)}"
    if frames.is_name(given) and given in dataset.terms.columns:
        raise balanced_outcome(what)
    if frames.is_name(given) and frames.is_name(dataset.treatment) and given == dataset.treatment:
        raise InputError(f"{what} is the treatment itself.")
    return dataset.at_sample(given, role, True)[0], what


def _band(curve: Array, knots: Array, errors: Array, critical: float) -> dict[str, Array]:
    """The variance of the log curve grows about in step with the log curve itself."""
    with np.errstate(all="ignore"):
        hazard, known = -np.log(curve), -np.log(knots)
        variance = hazard * np.interp(hazard, known, (errors / knots) ** 2 / known) if len(knots) else 0 * curve
        error = np.where((curve > 0) & (curve < 1), np.sqrt(variance), 0.0)
        power = np.exp(critical * np.where(error > 0, error / hazard, 0.0))
    return {"survival": curve, "std_error": curve * error, "low": curve**power, "high": curve ** (1 / power)}


pickles.register("Survival", lambda stored: Survival(state.restore(stored[0]), *stored[1:4], **stored[4]))
