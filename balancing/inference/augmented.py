"""The `augmented` estimator: weighted means, corrected by a ridge regression for the imbalance that is left.

With features a, the arm's weights W scaled to the target's total N, and the imbalance c = N b - sum W a, the mean is
sum l y / N for l = W + q a' (sum q a a' + lambda)^-1 c. All of it comes from sums over rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from balancing.data.sample import Sample, Samples
from balancing.estimands.estimand import Task
from balancing.estimands.study import Study
from balancing.fitting.problems import Placement
from balancing.fitting.weighting import Weighting
from balancing.inference.influence import Estimate, Influence, in_column, of_figures
from balancing.inference.leverage import NO_RESIDUAL, leave_out, mean_only
from balancing.inference.options import Plan
from balancing.sums import Array, add, add_up
from balancing.theory.features import Features
from balancing.theory.gram import Inverse

# Ridges for each unit of weight, on standardised terms
_RIDGES, _FEW_RIDGES = (1e-8, 1e-3, 0.01, 0.03, 0.1, 0.3, 1.0, 5.0), (1e-8, 0.03, 0.5)
_ROWS_PER_TERM = 50  # with more, least squares is steady enough


@dataclass(frozen=True)
class _Ridge:
    """One arm in one stratum. `scaling` takes its W to the target's total, and `pull` gives l - W."""

    placement: Placement
    scaling: float
    inverse: Inverse
    beta: Array
    pull: Array
    total: float
    shrunk: float  # the ridge times the squared length of the pull, whose product with the noise is a variance
    ridge: float
    spread: float

    @property
    def arm(self) -> int:
        return next(iter(self.placement.task.signs))


def augmented(study: Study, weighting: Weighting, fitted: Samples, plan: Plan) -> Estimate:
    terms, estimand = weighting.study, study.estimand
    samples = weighting.attach(terms, fitted)
    placements = {
        (stratum, arm): Placement(
            stratum, Task({arm: 1.0}, task.target), terms.target_mean(stratum, task.target), terms.scale
        )
        for stratum in terms.strata
        for task in estimand.tasks(plan.recipe.joint)
        for arm in task.signs
    }
    sums = samples.sum(partial(_sums, placements))
    paths = {cell: _path(terms, placement, *sums[cell]) for cell, placement in placements.items()}
    errors = samples.sum(partial(_left_out_errors, paths))
    ridges = {cell: path[int(np.argmin(errors[cell][0]))] for cell, path in paths.items()}

    total, shown = study.target_total(), estimand.shown
    means, extra = np.zeros(len(shown)), np.zeros(len(shown))
    for (stratum, arm), found in sums.items():
        if ridge := ridges.get((stratum, arm)):
            means[shown.index(arm)] += (ridge.scaling * found[-1][1] + ridge.pull @ found[2]) / total
            # What the ridge leaves of the imbalance meets coefficients of about the size that the ridge supposes.
            noise = errors[stratum, arm][0].min() / errors[stratum, arm][1]
            unit = terms.moments.total_squares[stratum, arm] / terms.moments.total[stratum, arm]
            extra[shown.index(arm)] += min(noise * unit / ridge.ridge, ridge.spread) * ridge.shrunk / total**2
        elif arm in shown:
            means[shown.index(arm)] += found[-1][1] / total
    influence = partial(_influence, terms.estimand, ridges, means, total, plan.leverage, plan.clusters)
    return Estimate(means, samples, lambda: influence, np.diag(extra))


def _rows(placement: Placement, sample: Sample, rows: slice, arm: int) -> Features:
    return placement.features(sample.x[rows], sample.q[rows], arm)


def _sums(placements: dict[tuple[int, int], Placement], sample: Sample) -> dict[tuple[int, int], Any]:
    found: dict[tuple[int, int], Any] = {}
    for stratum, arm, rows in sample.pieces():
        y, final, q = sample.outcome[rows], sample.final(rows), sample.q[rows]
        sums: tuple[Any, ...] = (np.array([final.sum(), final @ y, q @ y**2]),)
        if placement := placements.get((stratum, arm)):
            own = _rows(placement, sample, rows, arm)
            sums = own.gram(q), own.moment(final), own.moment(q * y), *sums
        found[stratum, arm] = add(found.get((stratum, arm)), sums)
    return found


def _path(terms: Study, placement: Placement, gram: Any, weighted: Array, right: Array, scalars: Array) -> list[_Ridge]:
    """The fit at each ridge that is worth trying."""
    total, mass, path = placement.total(terms), gram.corner[0, 0], []
    imbalance = total * (placement.target(terms) - weighted / scalars[0])
    count = terms.moments.count[placement.stratum, next(iter(placement.task.signs))]
    spread = max(scalars[2] / mass - (right[0] / mass) ** 2, 0.0)
    for share in _FEW_RIDGES if len(imbalance) > 200 else _RIDGES:
        ridges = np.full(len(imbalance), share * mass) * (np.arange(len(imbalance)) > 0)
        inverse = gram.plus_diagonal(ridges).eliminated().inverse()
        pull = inverse @ imbalance
        shrunk = float(np.sum((ridges * pull) ** 2))
        path.append(
            _Ridge(placement, total / scalars[0], inverse, inverse @ right, pull, total, shrunk, share * mass, spread)
        )
        if count > _ROWS_PER_TERM * len(imbalance) and shrunk <= 1e-8 * (imbalance @ imbalance):
            break
    return path


def _left_out_errors(paths: dict[tuple[int, int], list[_Ridge]], sample: Sample) -> dict[tuple[int, int], Any]:
    """By cell, the weighted sum of squared leave-one-out errors at each ridge, and the sum of the weights."""
    found: dict[tuple[int, int], Any] = {}
    for stratum, arm, rows in sample.pieces():
        errors = []
        for ridge in (path := paths.get((stratum, arm), ())):
            own = _rows(ridge.placement, sample, rows, arm)
            remainder = np.maximum(1 - own.q * own.leverage(ridge.inverse), NO_RESIDUAL**2) if len(path) > 1 else 1.0
            errors.append(own.q @ ((sample.outcome[rows] - own.scores(ridge.beta)) / remainder) ** 2)
        found[stratum, arm] = add(found.get((stratum, arm)), (np.array(errors), sample.q[rows].sum()))
    return found


def _influence(
    estimand: Any,
    ridges: dict[tuple[int, int], _Ridge],
    means: Array,
    total: float,
    leverage: bool,
    clusters: Array | None,
    sample: Sample,
) -> Influence:
    shown, values, absorbed = estimand.shown, np.zeros((len(sample), len(means)), order="F"), []
    published = np.zeros((len(means), len(means)))
    for stratum, arm, rows in sample.pieces() if clusters is None else sample.cells():
        y, final = sample.outcome[rows], sample.final(rows)
        for column, other in enumerate(shown):
            if (ridge := ridges.get((stratum, other))) and arm in ridge.placement.task.target:
                target = _rows(ridge.placement, sample, rows, arm)
                fitted = estimand.target_influence(ridge.placement.task, target, ridge.beta)
                values[rows, column] += target.q * (fitted - means[column]) / total
        if arm not in shown:
            continue
        column = shown.index(arm)
        if ridge := ridges.get((stratum, arm)):
            own, inverse = _rows(ridge.placement, sample, rows, arm), ridge.inverse
            loads, errors = ridge.scaling * final + own.q * own.scores(ridge.pull), y - own.scores(ridge.beta)
            if estimand.size:
                published += of_figures((y - errors - ridge.beta[0])[:, None] / total, ridge.scaling * final, total)
        else:
            (own, inverse), loads, errors = mean_only(final, total), final, y - means[column]
        wide, raw = (in_column(each / total, column, len(means)) for each in (errors, y - means[column]))
        if leverage:
            wide, lost = leave_out(own, inverse, own.q, wide, loads, None if clusters is None else clusters[rows], raw)
            absorbed.append({arm: lost})
        values[rows] += loads[:, None] * wide
    return Influence(values, add_up(absorbed) or {}, published)
