"""One sample, weighted to a target that is known only by published figures."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from balancing.data.moments import Moments
from balancing.data.sample import Points
from balancing.errors import InputError, finite_number
from balancing.estimands.calibration import Calibration
from balancing.estimands.estimand import Task
from balancing.estimands.figures import Targets, covariates_named, prepare, read
from balancing.estimands.one_sample import SAMPLE, TARGET
from balancing.estimands.study import Study
from balancing.sums import Array
from balancing.terms.terms import Covariates, Terms
from balancing.theory.features import Features
from balancing.wording import Message, argument, option


@dataclass(frozen=True, kw_only=True)
class Published(Calibration):
    """The target borrows the sample's total, unless its figures are counts. `target_size` people stand behind them."""

    figures: Mapping[Hashable, Any]
    target_size: float | None = None
    remarks: Sequence[str] = ()  # on how the figures were read
    targets: Targets = field(default_factory=Targets, repr=False)

    has_target_rows = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.target_size is not None and finite_number(argument("target_size"), self.target_size) < 2:
            raise InputError(f"{argument('target_size')} is a number of people, so it must be at least 2.")

    def covariates(self, given: Covariates) -> Any:
        return partial(covariates_named, self.figures) if given is None else given

    def prepare(self, terms: Terms) -> Terms:
        return prepare(terms, self.figures)

    def settle(self, study: Study, terms: Terms) -> Study:
        targets = read(terms, self.figures)
        if self.targets.means.size:  # other terms, for a table, must not change the total
            targets = replace(targets, total=self.targets.total)
        # A binary term's variance follows from its mean, so a published one, being rounded, is set aside.
        means, low, high = targets.means, study.two_valued.low + study.origin, study.two_valued.high + study.origin
        for j in (j - 1 for j in targets.variances if study.binary[j - 1]):
            means[j + 1], targets.sds[j] = (means[j] - low[j]) * (high[j] - means[j]), np.nan
        return super().settle(replace(study, estimand=replace(self, targets=targets)), terms)

    def rescaling(self, moments: Moments, total: float | None = None) -> Array:
        return super().rescaling(moments, total or self.total or self.targets.total)

    def tasks(self, joint: bool) -> list[Task]:
        """With gaps, the sample's own share of them is part of the target."""
        return [Task({SAMPLE: 1.0}, (SAMPLE, TARGET) if self.targets.gaps else (TARGET,))]

    def target_total(self, study: Study, stratum: int | slice, arms: Sequence[int]) -> float:
        return super().target_total(study, stratum, self.whole([SAMPLE]))

    def target_mean(self, study: Study, stratum: int | slice, arms: Sequence[int]) -> Array:
        means = self.targets.means.copy()
        own = study.moments.mean([SAMPLE]) + study.origin
        for gap in self.targets.gaps:
            known = gap.base + own[list(gap.known)] @ list(gap.known.values())
            means[gap.terms] = known * means[gap.terms] + (1 - known) * gap.otherwise
        return means - study.origin

    def target_influence(self, task: Task, rows: Features, gamma: Array, points: Points = ()) -> Array:
        """Up to a constant, which a calibration's influence sheds anyway."""
        moved = np.zeros(gamma.shape)
        for gap in self.targets.gaps:
            slope = (self.targets.means[gap.terms] - gap.otherwise) / rows.scale[gap.terms] @ gamma[1:][gap.terms]
            for term, sign in gap.known.items():
                moved[term + 1] += sign * rows.scale[term] * slope
        return rows.scores(moved)

    @property
    def size(self) -> float | None:
        return self.target_size

    @property
    def notes(self) -> Sequence[str]:
        kept = ["Respondents with a gap keep their share of the weight; the figures hold among the rest."]
        return [*map(Message, self.remarks), *self.targets.notes, *(kept if self.targets.gaps else [])]

    def variances(self, study: Study) -> list[Array]:
        mean, ends, moments = study.target_mean(), study.two_valued, study.moments
        implied = np.where(study.binary, (mean - ends.low) * (ends.high - mean), np.nan)
        gap = np.abs(np.nan_to_num(mean - moments.mean([SAMPLE])))
        return [
            np.where(np.isnan(self.targets.sds), implied, self.targets.sds**2),
            moments.variance([SAMPLE], study.binary),
            np.where(gap > 1e-12 * (np.abs(mean) + np.abs(study.origin)), gap**2, 0),  # for a constant term
        ]

    def mean(self, study: Study, moments: Moments, arm: int) -> Array:
        return study.target_mean() if arm == TARGET else super().mean(study, moments, arm)

    def variance(self, study: Study, moments: Moments, arm: int) -> Array:
        return self.targets.sds**2 if arm == TARGET else super().variance(study, moments, arm)

    def target_is_fixed(self, asked: bool | None) -> bool:
        if asked is False and self.target_size is None:
            raise InputError(
                "Published figures carry no sampling error that could be counted, so fixed_target must be True. "
                f"To count it, fit with {option('target_size')}."
            )
        return self.target_size is None or bool(asked)

    @property
    def settings(self) -> dict[str, Any]:
        return super().settings | {"target": repr(dict(self.figures)), "target_size": self.target_size}
