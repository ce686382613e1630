"""One sample, weighted to the rows of another."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from balancing.data.dataset import Dataset
from balancing.data.moments import Moments
from balancing.errors import InputError, finite_number
from balancing.estimands.focal import Focal
from balancing.estimands.one_sample import SAMPLE, TARGET
from balancing.estimands.study import Study
from balancing.sums import Array
from balancing.wording import Message, argument


@dataclass(frozen=True, kw_only=True)
class Calibration(Focal):
    """The sample is arm 0, and the target a focal arm 1. Both are scaled to `total`, or to the sample's own."""

    total: float | None = None
    doubt: str | None = None  # that the target was understood

    name = "calibration"
    population = "the target"
    verb = "mean"
    separate_samples = (SAMPLE, TARGET)

    def __post_init__(self) -> None:
        if self.total is not None:
            finite_number(argument("total"), self.total, positive=True)

    def bound(self, dataset: Dataset, treated: Hashable) -> Self:
        return replace(self, arms=dataset.arms, strata=dataset.strata)

    def needs_rows(self, study: Study, stratum: int, arm: int) -> bool:
        return arm == SAMPLE or self.has_target_rows

    def rescaling(self, moments: Moments, total: float | None = None) -> Array:
        totals = np.zeros(len(self.arms))
        for arms in (self.whole([SAMPLE]), self.whole([TARGET])):
            totals[arms] = moments.total[:, arms].sum()
        return (total or self.total or totals[SAMPLE]) / np.where(totals > 0, totals, 1)

    @property
    def focal(self) -> int:
        return TARGET

    @property
    def shown(self) -> list[int]:
        return [SAMPLE]

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return [(SAMPLE, TARGET)]

    def contrast(self, given: Any) -> Array:
        if given is not None:
            raise InputError("contrast does not apply to a calibration.")
        return np.ones(1)

    @property
    def heading(self) -> str:
        return "Calibrated mean of"

    @property
    def usual_contrasts(self) -> list[Any]:
        return [None]

    def target_is_fixed(self, asked: bool | None) -> bool:
        return bool(asked)

    @property
    def title(self) -> str:
        return "Calibration weights"

    @property
    def doubts(self) -> Sequence[str]:
        return () if self.doubt is None else (Message(self.doubt),)

    @property
    def purpose(self) -> str:
        return "the target"

    @property
    def subject(self) -> str:
        return "the sample to its target"

    @property
    def explanation(self) -> str:
        return (
            "The standardised mean difference (SMD) is the gap between the sample's mean and the target's, in "
            "standard deviations."
        )

    @property
    def caveat(self) -> str:
        return (
            "Calibration corrects for the covariates above. It cannot correct for other ways in which the sample "
            "differs from its target."
        )

    @property
    def settings(self) -> dict[str, Any]:
        return {"target": "a sample of rows", "total": self.total}

    def label(self, arm: int) -> Hashable:
        return arm

    def phrase(self, arms: Sequence[int], stratum: int | None = None) -> str:
        return "the sample and the target" if len(arms) > 1 else super().phrase(arms, stratum)

    def _phrase(self, arm: int) -> str:
        return f"the {self.arms[arm]}"
