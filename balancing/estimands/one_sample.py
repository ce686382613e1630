"""What estimands without arms share: one sample, whose target is worked out from its own rows."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from balancing.data.dataset import Dataset
from balancing.data.moments import Moments
from balancing.errors import InputError
from balancing.estimands.estimand import Estimand, Task
from balancing.estimands.study import Study
from balancing.sums import Array
from balancing.wording import argument

SAMPLE, TARGET = 0, 1


@dataclass(frozen=True, kw_only=True)
class OneSample(Estimand):
    """The sample is arm 0. Arm 1 has no rows, and stands for the target in the table."""

    has_target_rows = False

    def bound(self, dataset: Dataset, treated: Hashable) -> Self:
        return replace(self, arms=dataset.arms, strata=dataset.strata)

    def needs_rows(self, study: Study, stratum: int, arm: int) -> bool:
        return arm == SAMPLE

    @property
    def shown(self) -> list[int]:
        return [SAMPLE]

    @property
    def reweighted(self) -> list[int]:
        return [SAMPLE]

    @property
    def target(self) -> list[int]:
        return self.whole([SAMPLE])

    def tasks(self, joint: bool) -> list[Task]:
        return [Task({SAMPLE: 1.0}, tuple(self.target))]

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return [(SAMPLE, TARGET)]

    def mean(self, study: Study, moments: Moments, arm: int) -> Array:
        return study.target_mean() if arm == TARGET else super().mean(study, moments, arm)

    def variance(self, study: Study, moments: Moments, arm: int) -> Array:
        return super().variance(study, study.moments if arm == TARGET else moments, SAMPLE)

    def contrast(self, given: Any) -> Array:
        if given is not None:
            raise InputError(f"There are no arms, so {argument('contrast')} does not apply.")
        return np.ones(1)

    @property
    def usual_contrasts(self) -> list[Any]:
        return [None]

    def label(self, arm: int) -> Hashable:
        return arm

    def phrase(self, arms: Sequence[int], stratum: int | None = None) -> str:
        return "the sample"
