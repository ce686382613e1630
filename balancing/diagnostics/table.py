"""The balance table."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from balancing.data.moments import Moments
from balancing.data.sample import Sample, Source
from balancing.data.study import Study
from balancing.sums import Array, over_blocks


@dataclass(frozen=True)
class Balance:
    """A study's moments before weighting (under the sampling weights) and after."""

    study: Study
    weighted: Source
    after: Moments

    @classmethod
    def of(cls, study: Study, weighted: Source) -> Balance:
        return cls(study, weighted, weighted.sum(lambda sample: Moments.of(sample, sample.final)))

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The comparisons, each as (a, b) for a minus b."""
        groups = self.study.groups
        if groups.calibrates:
            return [(0, 1)]
        pairs = [
            pair[::-1] for pair in itertools.combinations(range(len(groups.arms)), 2) if groups.focal in (None, *pair)
        ]
        return [(b, a) if b == groups.treated else (a, b) for a, b in pairs]

    def smd(self, when: str) -> Array:
        """The standardised mean difference; among three or more arms, that of the pair furthest apart."""
        differences = np.array([self.mean(a, when) - self.mean(b, when) for a, b in self.pairs]) / self.study.scale
        return _most_extreme(differences, np.abs(differences))

    def mean(self, arm: int, when: str) -> Array:
        if self.study.published and arm == self.study.groups.focal:
            return self.study.target_mean()
        return self._moments(when).mean([arm])

    def variance_ratio(self, when: str) -> Array:
        """NaN for a binary term, whose variance follows from its mean."""
        study = self.study

        def variance(arm: int) -> Array:
            if study.published and arm == study.groups.focal:
                return study.published.sd**2
            return self._moments(when).variance([arm], study.binary)

        with np.errstate(all="ignore"):
            ratios = np.array([variance(a) / variance(b) for a, b in self.pairs])
            ratios[(ratios < 0) | study.binary] = np.nan
            return _most_extreme(ratios, np.abs(np.log(ratios)))

    def ks(self) -> dict[str, Array]:
        """The largest gap between two arms' distribution functions. Sums give it for binary terms only."""
        study, ends, found = self.study, self.study.two_valued, {}
        for when in ("before", "after"):
            gap = np.abs(self.smd(when)) * study.scale / np.where(ends.high > ends.low, ends.high - ends.low, 1)
            found[when] = np.where(study.binary, gap, np.nan)
        if isinstance(self.weighted, Sample) and not study.published:
            signed = [self._signed_shares(self.weighted, pair) for pair in self.pairs]
            others, x = np.flatnonzero(~study.binary), self.weighted.x
            gaps = np.reshape(over_blocks(lambda j: _largest_gaps(x[:, j], signed), others.tolist()), (-1, 2))
            found["before"][others], found["after"][others] = gaps.T
        return found

    def frame(self) -> pd.DataFrame:
        study, groups = self.study, self.study.groups
        arms = sorted(groups.observed, key=lambda arm: arm != groups.treated)
        columns = {
            f"mean_{groups.name(arm)}_{when}": self.mean(arm, when) + study.origin
            for when in ("before", "after")
            for arm in arms
        }
        columns |= {"mean_target": study.target_mean() + study.origin, "sd": study.sd}
        columns |= {f"smd_{when}": self.smd(when) for when in ("before", "after")}
        columns |= {f"variance_ratio_{when}": self.variance_ratio(when) for when in ("before", "after")}
        columns |= {f"ks_{when}": values for when, values in self.ks().items()}
        return pd.DataFrame(columns, index=pd.Index(study.names, name="term"))

    def ess(self) -> pd.Series:
        """Kish's effective sample size, (sum w)^2 / sum w^2, by arm. A calibrated sample is arm 0."""
        groups = self.study.groups
        labels = [0] if groups.calibrates else list(groups.arms)
        return pd.Series(
            [self.after.ess(arm) for arm in groups.observed], index=pd.Index(labels, name="arm"), name="ess"
        )

    def _moments(self, when: str) -> Moments:
        return self.study.moments if when == "before" else self.after

    def _signed_shares(self, sample: Sample, pair: tuple[int, int]) -> Array:
        """Each row's share of arm a, or minus its share of arm b: before weighting as the real part, after as the
        imaginary, so that one gather and one running sum serve both."""
        sign = np.zeros(len(self.study.groups.arms))
        sign[list(pair)] = 1, -1
        before = sample.q * sample.by_row(sign / self.study.moments.total.sum(axis=0))
        return before + 1j * sample.final() * sample.by_row(sign / self.after.total.sum(axis=0))


def _largest_gaps(column: Array, signed_shares: list[Array]) -> tuple[float, float]:
    column = np.ascontiguousarray(column)
    order = np.argsort(column)
    last_of_ties = np.diff(column.take(order), append=np.inf) != 0
    gaps = [np.cumsum(shares.take(order))[last_of_ties] for shares in signed_shares]
    return max(np.abs(gap.real).max() for gap in gaps), max(np.abs(gap.imag).max() for gap in gaps)


def _most_extreme(values: Array, size: Array) -> Array:
    return np.take_along_axis(values, np.nan_to_num(size, nan=-1).argmax(axis=0)[None], axis=0)[0]
