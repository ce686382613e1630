"""One sample, weighted to a target that is known only by published figures."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from balancing.data.moments import Moments
from balancing.errors import InputError
from balancing.estimands import figures
from balancing.estimands.calibration import SAMPLE, TARGET, Calibration
from balancing.estimands.study import Study
from balancing.sums import Array
from balancing.terms.terms import Covariates, Terms


@dataclass(frozen=True, kw_only=True)
class Published(Calibration):
    """`means` and `sds` are the figures by term, with NaN for unknown. The target borrows the sample's total."""

    figures: Mapping[Hashable, Any]
    means: Array = field(default_factory=lambda: np.empty(0), repr=False)
    sds: Array = field(default_factory=lambda: np.empty(0), repr=False)

    has_target_rows = False

    def covariates(self, given: Covariates) -> Covariates:
        return list(self.figures) if given is None else given

    def prepare(self, terms: Terms) -> Terms:
        return figures.prepare(terms, self.figures)

    def settle(self, study: Study, terms: Terms) -> Study:
        means, sds, variances = figures.read(terms, self.figures)
        if not self.means.size and np.isnan(means).any():
            raise InputError(
                "missing='indicator' needs a target sample: published figures give no share of missing values."
            )
        # A binary term's variance follows from its mean, so a published one, being rounded, is set aside.
        low, high = study.two_valued.low + study.origin, study.two_valued.high + study.origin
        for j in (j - 1 for j in variances if study.binary[j - 1]):
            means[j + 1], sds[j] = (means[j] - low[j]) * (high[j] - means[j]), np.nan
        return super().settle(replace(study, estimand=replace(self, means=means, sds=sds)), terms)

    def target_total(self, study: Study, stratum: int | slice, arms: Sequence[int]) -> float:
        return super().target_total(study, stratum, [SAMPLE])

    def target_mean(self, study: Study, stratum: int | slice, arms: Sequence[int]) -> Array:
        return self.means - study.origin

    def variances(self, study: Study) -> list[Array]:
        mean, ends, moments = study.target_mean(), study.two_valued, study.moments
        implied = np.where(study.binary, (mean - ends.low) * (ends.high - mean), np.nan)
        return [
            np.where(np.isnan(self.sds), implied, self.sds**2),
            moments.variance([SAMPLE], study.binary),
            np.nan_to_num(mean - moments.mean([SAMPLE])) ** 2,
        ]

    def mean(self, study: Study, moments: Moments, arm: int) -> Array:
        return study.target_mean() if arm == TARGET else super().mean(study, moments, arm)

    def variance(self, study: Study, moments: Moments, arm: int) -> Array:
        return self.sds**2 if arm == TARGET else super().variance(study, moments, arm)

    def target_is_fixed(self, asked: bool | None) -> bool:
        if asked is False:
            raise InputError(
                "Published figures carry no sampling error that could be counted, so fixed_target must be True."
            )
        return True

    @property
    def settings(self) -> dict[str, Any]:
        return super().settings | {"target": repr(dict(self.figures))}
