"""Nearest-neighbour matching as weights: w = 1 + K / M for the ATE, and K / M against a focal arm."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from balancing.data.sample import Sample
from balancing.data.study import Study
from balancing.errors import InputError, counted
from balancing.fitting.weighting import Part
from balancing.sums import Array

if TYPE_CHECKING:
    from balancing.solvers.neighbors import Matches


@dataclass(frozen=True)
class MatchingPart(Part):
    """`seekers` are the sample's rows that were matched into this arm; `counts_itself` is true for the ATE."""

    seekers: Array
    matches: Matches
    counts_itself: bool
    ratio: float  # a target row's sampling weight over a donor's; 1 except in a calibration

    def weigh(self, x: Array, arm: int) -> Array:
        raise InputError(
            "Matching weights count the matches among the fitted rows, and so give none for new or held-out rows. "
            "Fit again with those rows, or use a model such as Kernel()."
        )

    def fitted(self, sample: Sample, arm: int) -> Array:
        return self.counts_itself + self.ratio * self.matches.received()


def coordinates(study: Study) -> Array:
    """Each term over its standard deviation in the full sample."""
    mean, sd = study.overall
    if study.groups.calibrates:
        return (study.sample.x - mean) / np.where(study.sd > 0, study.sample.x.std(axis=0, ddof=1), 1)
    return (study.sample.x - mean) / sd


def fit_matching(study: Study, neighbors: int) -> list[MatchingPart]:
    from balancing.solvers.neighbors import match

    sample, groups, points = study.sample, study.groups, coordinates(study)
    arm_of, stratum_of, parts = sample.arm, sample.stratum, []
    for stratum, arm, donors in sample.cells():
        if arm == groups.focal:
            continue
        if sample.counts[stratum, arm] < neighbors:
            size = counted(int(sample.counts[stratum, arm]), "row")
            raise InputError(f"Matching needs {neighbors} neighbors, but {groups.phrase([arm], stratum)} has {size}.")
        seekers = np.flatnonzero((stratum_of == stratum) & np.isin(arm_of, groups.target) & (arm_of != arm))
        matches = match(points[seekers], points[donors], neighbors)
        ratio = float(sample.q[seekers[0]] / sample.q[donors.start])
        parts.append(MatchingPart(stratum, (arm,), seekers, matches, groups.focal is None, ratio))
    return parts
