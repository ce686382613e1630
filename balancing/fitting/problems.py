"""From an estimand to its convex problems.

ATE: each arm is weighted to the whole sample with half the tolerance. ATT, ATC and calibration: each other arm is
weighted to the focal one. The tailored ATE: one problem, in which the arms have opposite signs and the target is zero.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from balancing.data.sample import Sample
from balancing.data.study import Study
from balancing.errors import unknown
from balancing.fitting.lockstep import Read
from balancing.fitting.recipe import Recipe, Tolerance
from balancing.models.kernel import Kernel
from balancing.sums import Array, T
from balancing.theory.problem import Problem
from balancing.theory.rows import Block, MemoryRows, Rows


@dataclass(frozen=True)
class Placement:
    """Which rows make up a problem, with what signs, and how their terms are standardised."""

    stratum: int
    signs: Mapping[int, float]
    center: Array
    scale: Array

    def block(self, x: Array, q: Array, arm: int) -> Block:
        return Block(x, q, self.center, self.scale, self.signs[arm])

    def rows(self, sample: Sample) -> MemoryRows:
        cells = {arm: sample.cell(self.stratum, arm) for arm in self.signs}
        return MemoryRows([self.block(sample.x[cell], sample.prior(cell), arm) for arm, cell in cells.items()])

    def target(self, features: Study) -> Array:
        """The target's mean feature row, b."""
        if len(self.signs) > 1:
            return np.zeros(len(self.scale) + 1)
        return np.concatenate(([1.0], (features.target_mean(self.stratum) - self.center) / self.scale))


class SourceRows(Rows):
    """A problem's rows, read afresh from the source on every pass."""

    def __init__(self, features: Study, placement: Placement) -> None:
        self.read: Read = features.source.sum
        self.placement = placement
        self.count = int(features.moments.count[placement.stratum, list(placement.signs)].sum())
        plus, minus = (
            float(sum(features.mass[placement.stratum, arm] for arm, each in placement.signs.items() if each == sign))
            for sign in (1, -1)
        )
        self.mass = (plus, minus)

    def sum(self, function: Callable[[Block], T]) -> T:
        return self.read(partial(_sum_blocks, self.placement, function))

    def through(self, read: Read) -> SourceRows:
        """The same rows, with their passes made by another reader."""
        rows = copy.copy(self)
        rows.read = read
        return rows


def pose(features: Study, recipe: Recipe) -> list[tuple[Placement, Problem]]:
    """One problem for each stratum and reweighted arm. The recipe's tolerance and ridge must be numbers by now."""
    assert recipe.loss is not None
    groups = features.groups
    tolerance = np.concatenate(
        ([0.0], tolerance_by_term(features, recipe.tolerance) * tolerance_share(features, recipe))
    )
    posed = []
    for stratum in range(len(groups.strata)):
        layouts = [{arm: 1.0} for arm in groups.reweighted]
        if recipe.joint:
            layouts = [{arm: 1.0 if arm == groups.treated else -1.0 for arm in groups.reweighted}]
        for signs in layouts:
            placement = Placement(stratum, signs, features.target_mean(stratum), feature_scale(features, recipe))
            rows = placement.rows(features.sample) if features.in_memory else SourceRows(features, placement)
            total = features.target_total(stratum)
            share = total / features.target_total()
            problem = Problem(
                rows, placement.target(features), total, recipe.loss, tolerance, float(recipe.ridge), share
            )
            posed.append((placement, problem))
    return posed


def feature_scale(features: Study, recipe: Recipe) -> Array:
    """Kernel features are whitened already."""
    return np.ones(len(features.names)) if isinstance(recipe.model, Kernel) else features.scale


def tolerance_share(study: Study, recipe: Recipe) -> float:
    """The part of the tolerance that one problem may use."""
    return 0.5 if study.groups.focal is None and not recipe.joint else 1.0


def tolerance_by_term(study: Study, tolerance: Tolerance) -> Array:
    """A mapping may name terms or covariates; a term's own entry wins, and a term not named gets 0."""
    if not isinstance(tolerance, Mapping):
        return np.full(len(study.names), float(tolerance))
    values = np.zeros(len(study.names))
    used = set()
    for labels in (study.covariates, study.names):
        for key, value in tolerance.items():
            exact = np.array([label == str(key) for label in labels])
            spaced = np.array([label.replace(" ", "") == str(key).replace(" ", "") for label in labels])
            if spaced.any():
                values[exact if exact.any() else spaced] = value
                used.add(key)
    for key in tolerance:
        if key not in used:
            raise unknown("term in tolerance", key, dict.fromkeys([*study.covariates, *study.names]))
    return values


def _sum_blocks(placement: Placement, function: Callable[[Block], T], sample: Sample) -> T:
    return placement.rows(sample).sum(function)
