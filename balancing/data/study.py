"""A labelled design: the rows, who is in which arm, the target, and the table's standard deviations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from balancing.data.groups import Groups
from balancing.data.moments import Moments, TwoValued
from balancing.data.sample import Sample, Source
from balancing.errors import InputError
from balancing.sums import Array


@dataclass(frozen=True)
class Published:
    """A target known only by its means and, where given, standard deviations; NaN stands for unknown."""

    mean: Array
    sd: Array
    variances: tuple[int, ...] = ()  # terms that are the squared deviation of the one before

    def settled(self, ends: TwoValued, origin: Array) -> Published:
        """A binary term's variance follows from its mean, so a published one, being rounded, is set aside."""
        mean, sd = self.mean.copy(), self.sd.copy()
        for j in (j - 1 for j in self.variances if ends.flags[j - 1]):
            mean[j + 1], sd[j] = (mean[j] - origin[j] - ends.low[j]) * (ends.high[j] + origin[j] - mean[j]), np.nan
        return replace(self, mean=mean, sd=sd)


@dataclass(frozen=True)
class Study:
    """The source's x, and so every moment here, is the terms' values less `origin`."""

    source: Source
    groups: Groups
    names: Sequence[str]
    covariates: Sequence[str]
    origin: Array
    moments: Moments
    two_valued: TwoValued
    mass: Array  # the sum of sampling times base weight, by stratum and arm
    published: Published | None = None

    @classmethod
    def measure(
        cls,
        source: Source,
        groups: Groups,
        names: Sequence[str],
        covariates: Sequence[str],
        origin: Array,
        published: Published | None = None,
    ) -> Study:
        """Take the one pass that finds the moments."""
        moments, two_valued, mass = source.sum(_summarise)
        if two_valued is None:
            raise InputError("No row has a positive sampling weight.")
        return cls(
            source,
            groups,
            names,
            covariates,
            origin,
            moments,
            two_valued,
            mass,
            published and published.settled(two_valued, origin),
        )

    def normalised(self, total: float | None, has_base: bool) -> Study:
        """Check that no cell is empty, then scale a calibration's weights to its total, and base weights to mean 1."""
        for stratum, arm in np.argwhere(self.moments.count == 0):
            if not (self.published and arm == self.groups.focal):
                merge = " Merge the stratum with another, or drop its rows." if self.groups.stratified else ""
                raise InputError(
                    f"There are no rows with a positive weight in {self.groups.phrase([arm], stratum)}.{merge}"
                )
        moments, factor, base = self.moments, None, None
        if self.groups.calibrates:
            totals = moments.total.sum(axis=0)
            factor = (total or totals[0]) / np.where(totals > 0, totals, 1)
            moments = moments.scaled(factor)
        if has_base:
            reweighted = np.isin(np.arange(len(self.groups.arms)), self.groups.reweighted)
            base = np.where(reweighted, self.moments.total / np.where(self.mass > 0, self.mass, 1), np.nan)
        source = self.source.map(partial(Sample.rescaled, q=factor, base=base))
        return replace(self, source=source, moments=moments, mass=moments.total)

    @property
    def in_memory(self) -> bool:
        return isinstance(self.source, Sample)

    def rows_for(self, purpose: str) -> Sample:
        """The rows, for work that cannot be done from sums."""
        if not isinstance(self.source, Sample):
            raise InputError(
                f"{purpose} needs the rows in memory, and this is a Dask frame. "
                "Fit a sample for it, such as data.sample(frac=0.01).compute()."
            )
        return self.source

    @property
    def sample(self) -> Sample:
        return self.rows_for("This step")

    def take(self, rows: Array) -> Study:
        """The study of these rows alone, with its own means and scales."""
        return Study.measure(
            self.sample.take(rows), self.groups, self.names, self.covariates, self.origin, self.published
        )

    @property
    def binary(self) -> Array:
        return self.two_valued.flags

    @property
    def target_arms(self) -> list[int]:
        """The arms whose total is N. A published target has no rows, and borrows the sample's total."""
        return [0] if self.published else self.groups.target

    def target_total(self, stratum: int | slice = slice(None)) -> float:
        return float(self.moments.total[stratum, self.target_arms].sum())

    def target_mean(self, stratum: int | slice = slice(None)) -> Array:
        return self.published.mean - self.origin if self.published else self.moments.mean(self.groups.target, stratum)

    @cached_property
    def sd(self) -> Array:
        """The denominator of each term's SMD: the first of the usual ones that is not zero, and 0 for a constant."""
        groups, moments = self.groups, self.moments
        variances = [moments.variance([arm], self.binary) for arm in groups.observed]
        if self.published:
            mean, ends = self.target_mean(), self.two_valued
            implied = np.where(self.binary, (mean - ends.low) * (ends.high - mean), np.nan)
            candidates = [np.where(np.isnan(self.published.sd), implied, self.published.sd**2)]
        elif groups.focal is not None:
            candidates = [moments.variance([groups.focal], self.binary)]
        else:
            candidates = []
        candidates.append(np.mean(variances, axis=0))
        variance = candidates[-1]
        if not variance.all():
            variance = np.where(variance > 0, variance, moments.variance(range(len(groups.arms)), self.binary))
        if self.published:
            variance = np.where(variance > 0, variance, np.nan_to_num(self.target_mean() - moments.mean([0])) ** 2)
        return np.sqrt(np.where(candidates[0] > 0, candidates[0], variance))

    @cached_property
    def scale(self) -> Array:
        return np.where(self.sd > 0, self.sd, 1.0)

    @cached_property
    def overall(self) -> tuple[Array, Array]:
        """Each term's mean and standard deviation (1 for a constant) over all rows, whatever their arm."""
        everyone = range(len(self.groups.arms))
        variance = self.moments.variance(everyone, np.zeros_like(self.binary))
        return self.moments.mean(everyone), np.sqrt(np.where(variance > 0, variance, 1.0))


def _summarise(sample: Sample) -> tuple[Moments, TwoValued | None, Array]:
    mass = np.zeros(sample.counts.shape)
    for stratum, arm, rows in sample.cells():
        mass[stratum, arm] = sample.prior(rows).sum()
    return Moments.of(sample), TwoValued.of(sample.x), mass
