"""Who is in which arm and stratum, and which population is the target."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from balancing.errors import InputError, choice, listing, unknown
from balancing.sums import Array
from balancing.terms import frames
from balancing.terms.limits import MOST_ARMS, MOST_STRATA

CALIBRATION = "calibration"


@dataclass(frozen=True)
class Groups:
    """Labels of arms and strata; everywhere else they go by their places here.

    The focal arm keeps its weights and is the target; without one, the target is everyone. A calibration has the
    sample as arm 0, and the target as a focal arm 1.
    """

    estimand: str
    arms: tuple[Any, ...]
    treated: int | None
    focal: int | None
    strata: tuple[Any, ...] = (None,)

    @classmethod
    def of(cls, arms: Sequence[Any], estimand: str, treated: Hashable, strata: Sequence[Any], what: str) -> Groups:
        estimand = choice("estimand", estimand, ("ATE", "ATT", "ATC"))
        if len(arms) < 2:
            found = f"only one arm, {arms[0]!r}" if arms else "no rows"
            raise InputError(f"The {what} has {found}. Weighting needs rows from at least two arms.")
        if len(arms) > MOST_ARMS:
            raise InputError(
                f"The {what} has {len(arms):,} different values, past the limit of {MOST_ARMS} arms. "
                "Group a continuous treatment into a few arms first."
            )
        if estimand == "ATC" and len(arms) > 2:
            raise InputError(
                f"estimand='ATC' needs exactly two arms, and the {what} has {len(arms)}. Use 'ATT' with treated=."
            )
        if treated is None and len(arms) == 2 and set(arms) == {0, 1}:
            treated = 1
        if treated is None and (len(arms) == 2 or estimand == "ATT"):
            raise InputError(
                f"The {what} has the levels {listing(map(repr, arms))}. Say which is treated, with treated=."
            )
        place = None if treated is None else arm_place(arms, treated, "treated level")
        focal = place if estimand == "ATT" else 1 - place if estimand == "ATC" and place is not None else None
        return cls(estimand, tuple(arms), place, focal, checked_strata(strata))

    @property
    def calibrates(self) -> bool:
        return self.estimand == CALIBRATION

    @property
    def stratified(self) -> bool:
        return self.strata != (None,)

    @property
    def reweighted(self) -> list[int]:
        return [arm for arm in range(len(self.arms)) if arm != self.focal]

    @property
    def target(self) -> list[int]:
        """The arms whose rows make up the target population."""
        return list(range(len(self.arms))) if self.focal is None else [self.focal]

    @property
    def observed(self) -> list[int]:
        """The arms that are rows of the caller's data."""
        return [0] if self.calibrates else list(range(len(self.arms)))

    def name(self, arm: int) -> str:
        """A word for the arm in column names and legends."""
        if len(self.arms) == 2 and not self.calibrates:
            return "treated" if arm == self.treated else "control"
        return frames.label_text(self.arms[arm])

    def phrase(self, arms: Sequence[int], stratum: int | None = None) -> str:
        """The arms as a message would name them."""
        if self.calibrates:
            words = "the sample" if arms[0] == 0 else "the target"
        elif len(arms) > 1:
            words = "the arms"
        else:
            label = self.arms[arms[0]]
            words = f"the {self.name(arms[0])} arm ({label!r})" if len(self.arms) == 2 else f"the arm {label!r}"
        return f"{words} in the stratum {self.strata[stratum]!r}" if self.stratified and stratum is not None else words


def calibration_groups(strata: Sequence[Any]) -> Groups:
    return Groups(CALIBRATION, ("sample", "target"), None, 1, checked_strata(strata))


def checked_strata(strata: Sequence[Any]) -> tuple[Any, ...]:
    if len(strata) > MOST_STRATA:
        raise InputError(f"by has {len(strata):,} levels, past the limit of {MOST_STRATA:,} strata. Merge some.")
    return tuple(strata)


def arm_place(arms: Sequence[Any], label: Hashable, what: str) -> int:
    if not isinstance(label, Hashable) or label not in arms:
        raise unknown(what, label, arms)
    return list(arms).index(label)


def label_codes(series: pd.Series) -> tuple[list[Any], Array]:
    """The labels that occur, and each row's place among them."""
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "biuf":
        values = series.to_numpy()
        one = values == 1
        if 0 < np.count_nonzero(one) == np.count_nonzero(values) < len(values):
            return [False, True] if values.dtype == bool else [0, 1], one.view(np.int8)
    labels = frames.distinct(series)
    # Too many labels are refused by the caller, before any code is used.
    return labels, frames.codes(series, labels, "") if len(labels) <= MOST_STRATA else np.empty(0, dtype=np.int16)
