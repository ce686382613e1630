"""The results that were asked for, from the library."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from balancing.cli.estimands import Wanted
from balancing.cli.histories import history
from balancing.cli.inputs import Inputs
from balancing.cli.labels import levels, written
from balancing.cli.questions import Questions
from balancing.cli.spelling import for_command
from balancing.errors import InputError, listing, unknown
from balancing.fit import Fit
from balancing.inference.event_times import COMPARE_CURVES, UnboundedRatio
from balancing.inference.regression import Regression
from balancing.inference.result import Effect
from balancing.inference.sensitivity import Sensitivity
from balancing.inference.slopes import Curve
from balancing.inference.subgroups import Effects
from balancing.inference.survival import Survival
from balancing.terms.frames import label_text
from balancing.wording import Message


@dataclass(frozen=True)
class Arms:
    """`words` has the file's label for each arm that the library knows by a code. `treated` is for a trial."""

    words: Mapping[Any, str] = field(default_factory=dict)
    contrast: Mapping[Any, float] | None = None
    within: Any = None
    treated: Any = None

    @classmethod
    def of(cls, questions: Questions, wanted: Wanted, inputs: Inputs) -> Arms:
        if wanted.steps:
            return cls(contrast=_contrast(questions, lambda text: history(text, wanted.treatments, inputs)))
        if questions.treatment is None or wanted.dose is not None:
            return cls()
        column = inputs.columns[questions.treatment]
        contrast = _contrast(questions, column.level)
        words, within = written(inputs.source, column), None if inputs.target is None else questions.treatment
        if within is None or questions.treated is None:
            is_coded = within is not None and set(levels(inputs.source, column)) == {0, 1}
            return cls(words, contrast, within, 1 if is_coded else None)
        arms, treated = list(levels(inputs.source, column)), column.level(questions.treated)
        if treated not in arms:
            raise unknown("--treated", questions.treated, [words.get(arm, label_text(arm)) for arm in arms])
        if len(arms) != 2:
            named = listing(repr(words.get(arm, arm)) for arm in arms)
            raise InputError(f"--treated is for two arms, and {within!r} has {named}. Pass --contrast A,B instead.")
        other = arms[arms[0] == treated]
        if (treated, other) != (0, 1):
            return cls(words, {treated: 1, other: -1}, within, treated)
        # The library calls the arm with the code 1 the treated.
        return cls({1: words.get(0, "0"), 0: words.get(1, "1")}, None, 1 - inputs.data[within].astype(float), 1)


@dataclass(frozen=True)
class TimeToEvent:
    """`at` and `rmst` are by time. One arm alone has no hazard ratio, nor have arms whose events never overlap."""

    time: str
    event: str
    curves: Survival
    hazard_ratio: Effect | None
    at: Mapping[float, Effect]
    rmst: Mapping[float, Effect]

    @property
    def shown(self) -> list[Any]:
        by_time = [each[time] for time in self.at for each in (self.at, self.rmst)]
        return [self.curves, *filter(None, [self.hazard_ratio]), *by_time]


@dataclass(frozen=True)
class Answers:
    """The mappings are by outcome. All are spelled for the command."""

    arms: Arms = field(default_factory=Arms)
    effects: Mapping[str, Effect | Effects] = field(default_factory=dict)
    subgroups: Mapping[str, Effects] = field(default_factory=dict)
    survival: TimeToEvent | None = None
    regression: Regression | None = None
    versus: Effect | None = None
    curves: Mapping[str, Curve] = field(default_factory=dict)
    sensitivities: Mapping[str, Sensitivity] = field(default_factory=dict)

    @property
    def shown(self) -> list[Any]:
        """In the order of the text and the report."""
        kinds: tuple[Mapping[str, Any], ...] = self.effects, self.subgroups, self.curves, self.sensitivities
        found = [each.get(name) for name in self.effects for each in kinds]
        found += self.survival.shown if self.survival else []
        return [each for each in (*found, self.versus, self.regression) if each is not None]


def answer(fit: Fit, questions: Questions, inputs: Inputs, arms: Arms, design: Mapping[str, Any]) -> Answers:
    shared = {**questions.uncertainty, **design}
    spelled = partial(for_command, words=arms.words, treated=arms.treated)
    estimate = partial(_estimator(fit, questions, arms), **shared, **questions.of_outcomes)
    effects = {name: spelled(estimate(name)) for name in questions.outcomes}
    subgroups = {
        name: spelled(_by_subgroup(estimate, name, inputs.subgroups)) for name in effects if questions.subgroups
    }
    asked = questions.curve
    by_dose = {} if asked is None else {name: spelled(fit.curve(name, **asked, **shared)) for name in effects}
    sensitivities = {}
    for name in effects if questions.sensitivity is not None else ():
        options = {"contrast": arms.contrast, "scale": questions.scale, **shared, **(questions.sensitivity or {})}
        sensitivities[name] = spelled(fit.sensitivity(name, **options))
    survival = regression = versus = None
    if questions.time is not None and questions.event is not None:
        curves = fit.survival(questions.time, questions.event, treatment=arms.within, **shared)
        contrast, scale = arms.contrast, questions.scale
        mean_scale = "ratio" if scale == "odds_ratio" else scale  # a time has no odds
        hazard_ratio = _hazard_ratio(curves, questions, contrast) if _has_effect(fit, questions) else None
        survival = TimeToEvent(
            questions.time,
            questions.event,
            spelled(curves),
            hazard_ratio and spelled(hazard_ratio),
            {time: spelled(curves.at(time, contrast=contrast, scale=scale)) for time in questions.at},
            {time: spelled(curves.rmst(time, contrast=contrast, scale=mean_scale)) for time in questions.at},
        )
    if questions.regress is not None:
        regression = spelled(fit.regress(questions.regress, questions.family, **shared))
        regression = replace(regression, treated=arms.words.get(regression.treated, regression.treated))
    if questions.versus is not None:
        own = survival.hazard_ratio if survival else effects[questions.outcomes[0]]
        if not isinstance(own, Effect):
            raise InputError("--versus is for one estimate, and an outcome of labels has one for each label.")
        versus = own.versus(*questions.versus)
    return Answers(arms, effects, subgroups, survival, regression, versus, by_dose, sensitivities)


def _contrast(questions: Questions, arm: Callable[[str], Any]) -> dict[Any, float] | None:
    if questions.contrast is None:
        return None
    contrast = {arm(label): coefficient for label, coefficient in questions.contrast.items()}
    if len(contrast) < len(questions.contrast):
        raise InputError("--contrast names one group twice, in different spellings.")
    return contrast


def _hazard_ratio(curves: Survival, questions: Questions, contrast: Any) -> Effect | None:
    try:
        return curves.hazard_ratio(contrast=contrast)
    except UnboundedRatio as error:
        if not questions.at or questions.versus:
            raise
        curves.cautions += (error.message.in_command().removesuffix(Message(COMPARE_CURVES).in_command()).strip(),)
        return None


def _has_effect(fit: Fit, questions: Questions) -> bool:
    return questions.treatment is not None or fit.summary.fitted.estimand.verb == "effect"


def _by_subgroup(estimate: Any, outcome: str, subgroups: Any) -> Effects:
    try:
        return estimate(outcome, by=subgroups)
    except InputError as error:  # the library's `by` is another flag here
        words = error.message.marked.replace("The by ", f"The column {subgroups.name!r} of --subgroups ")
        raise InputError(words) from error


def _estimator(fit: Fit, questions: Questions, arms: Arms) -> Any:
    if not _has_effect(fit, questions):
        return fit.total if questions.totals else fit.mean
    return partial(fit.effect, contrast=arms.contrast, scale=questions.scale, treatment=arms.within)
