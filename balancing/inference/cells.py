"""Weighted means and totals within cells: the arms, or the arms within subgroups."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from balancing.data.sample import Sample, Samples
from balancing.errors import InputError
from balancing.estimands.study import Study
from balancing.fitting.weighting import Weighting
from balancing.inference.influence import Estimate
from balancing.inference.linearise import Gradient, Linearisation
from balancing.inference.options import Plan
from balancing.sums import Array


@dataclass(frozen=True)
class Cells:
    """Cell g * arms + a is arm a in subgroup g. A row of no shown arm, or outside every subgroup, is in none.

    The samples' `extra` may hold codes: "group" for the subgroups, and "arm" for arms other than the fit's own.
    """

    shown: tuple[int, ...]
    arms: int
    groups: int = 1

    @property
    def count(self) -> int:
        return self.arms * self.groups

    def of(self, sample: Sample) -> Array:
        """Each row's cell, or `count` for none."""
        places = np.full(sample.counts.shape[1], -1)
        places[list(self.shown)] = np.arange(len(self.shown))
        cell = sample.by_row(places)
        if not {"arm", "group"} & sample.extra.keys():
            return np.where(cell < 0, self.count, cell) if places.min() < 0 else cell
        arm, group = sample.extra.get("arm", cell), sample.extra.get("group", np.zeros(1, np.intp))
        return np.where((cell < 0) | (group < 0), self.count, group.astype(np.intp) * self.arms + arm)

    def sums(self, cell: Array, values: Array | None) -> Array:
        return np.bincount(cell, values, self.count + 1)[: self.count]

    def spread_out(self, cell: Array, values: Array) -> Array:
        """Each row's value in its cell's column."""
        wide = np.zeros((len(cell), self.count + 1), order="F")
        wide[np.arange(len(cell)), cell] = values
        return wide[:, : self.count]


def through_weights(
    study: Study, weighting: Weighting, samples: Samples, plan: Plan, values: Array, gradient: Gradient
) -> Estimate:
    """An estimate that depends on the sampling weights only through W, with `gradient` as its derivative in W."""
    parts = () if plan.folds else weighting.parts
    linearise = partial(Linearisation.of, samples, study.estimand, parts, gradient, plan.leverage, plan.clusters)
    return Estimate(values, samples, linearise)


def cell_means(cells: Cells, study: Study, weighting: Weighting, samples: Samples, plan: Plan) -> Estimate:
    def sums(sample: Sample) -> Array:
        cell, final = cells.of(sample), sample.final()
        return np.array([cells.sums(cell, final), cells.sums(cell, final * sample.outcome)])

    totals, sums_of_y = samples.sum(sums)
    means = sums_of_y / _positive(totals)

    def gradient(sample: Sample) -> Array:
        cell = cells.of(sample)
        return cells.spread_out(cell, (sample.outcome - np.append(means, 0)[cell]) / np.append(totals, 1)[cell])

    return through_weights(study, weighting, samples, plan, means, gradient)


def cell_totals(cells: Cells, study: Study, weighting: Weighting, samples: Samples, plan: Plan) -> Estimate:
    totals = samples.sum(lambda sample: cells.sums(cells.of(sample), sample.final() * sample.outcome))
    return through_weights(
        study, weighting, samples, plan, totals, lambda sample: cells.spread_out(cells.of(sample), sample.outcome)
    )


def _positive(totals: Array) -> Array:
    if (totals <= 0).any():
        raise InputError("An arm or a subgroup has no weight.")
    return totals


def degrees_of_freedom(plan: Plan, samples: Samples, cells: Cells, compared: Array) -> float:
    """For a combination of the `compared` cells."""
    if plan.units is None:
        return math.inf if plan.supplied is None else len(plan.supplied.names) - 1.0
    sample = samples.held("Clusters")
    cell, final = cells.of(sample), sample.final()
    shares = np.append(compared / np.where(compared, cells.sums(cell, np.abs(final)), 1), 0)
    return replace(plan.units, left_out=plan.leverage).degrees_of_freedom(cell, np.abs(final) * shares[cell])


def units_by_cell(plan: Plan, samples: Samples, cells: Cells) -> Array:
    """The clusters, or else the rows, in each cell."""
    cell = cells.of(samples.held("Clusters"))
    if plan.clusters is not None:
        cell = np.unique(plan.clusters * (cells.count + 1) + cell) % (cells.count + 1)
    return cells.sums(cell, None)
