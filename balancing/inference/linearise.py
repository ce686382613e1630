"""A contrast of weighted means and its influence values, which know that the weights were estimated.

With e_i = c (y_i - m) / T for a row of an arm with coefficient c, mean m and total weight T, a row's influence is
q w (e - a . gamma) in its arm, plus q (a + r) . gamma if it is in the target. gamma regresses e on the constraints that
bind, weighted by q w'(u); r is the imbalance that they leave. All of it comes from sums over blocks of rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from balancing.data.sample import Sample, Samples
from balancing.estimands.estimand import Estimand
from balancing.fitting.convex import ConvexPart, LinkPart
from balancing.fitting.direct import LinearPart, stratum_rows
from balancing.fitting.weighting import Part
from balancing.inference.leverage import leave_out, mean_only
from balancing.sums import Array, add, add_up
from balancing.theory.gram import Gram, Inverse


@dataclass(frozen=True)
class Influence:
    """Values by row, and by arm what is needed for rows that have no residual; see `lost_variance`."""

    values: Array
    ledger: Array

    def __add__(self, other: Influence) -> Influence:
        return Influence(self.values + other.values, self.ledger + other.ledger)


@dataclass(frozen=True)
class Regression:
    """One convex part's gamma, the inverse of its Hessian, and the constant that a target row adds."""

    part: LinkPart
    offset: Array | None
    gamma: Array
    inverse: Inverse
    level: float


@dataclass(frozen=True)
class Linearisation:
    """`slopes` are c / T and `means` are m, by arm. `drift` is the estimate's slope in the target's total."""

    estimand: Estimand
    estimate: float
    slopes: Array
    means: Array
    totals: Array
    drift: float
    regressions: Sequence[Regression]
    others: Sequence[LinearPart] = field(default=())

    def influence(self, sample: Sample, leverage: bool, clusters: Array | None = None) -> Influence:
        errors = sample.by_row(self.slopes) * (sample.outcome - sample.by_row(self.means))
        values = np.zeros(len(sample))
        ledger = np.zeros((len(self.estimand.arms), 5))
        for part in self.others:
            values[stratum_rows(sample, part.stratum)] += _through_coefficients(part, sample, errors)
        for stratum, arm, cell in sample.cells():
            own = [each for each in self.regressions if each.part.stratum == stratum]
            ledger[arm, 3:] += errors[cell] @ errors[cell], cell.stop - cell.start
            # Clusters must stay whole, so with them a cell is one block.
            for rows in [cell] if clusters is not None else sample.x.spans(cell.start, cell.stop):
                if arm in self.estimand.target:
                    values[rows] += sample.q[rows] * self.drift
                for each in (each for each in own if arm in each.part.placement.task.target):
                    placement = each.part.placement
                    features = placement.features(sample.x[rows], sample.q[rows], arm)
                    values[rows] += features.q * (
                        self.estimand.target_influence(placement.task, features, each.gamma) + each.level
                    )
                for each in (each for each in own if arm in each.part.arms):
                    block = each.part.placement.features(sample.x[rows], sample.prior(rows), arm)
                    errors[rows] -= block.scores(each.gamma)
                    if leverage:
                        weights = block.q * _slopes(each.part, each.offset, sample, rows, arm)
                        inside = None if clusters is None else clusters[rows]
                        left = leave_out(block, each.inverse, weights, errors[rows], sample.final(rows), inside)
                        errors[rows] = left.residuals
                        ledger[arm, :3] += left.lost, left.squares, left.count
        focal = self.estimand.focal
        if leverage and focal in self.estimand.shown and sample.counts[:, focal].any():
            members = sample.arm == focal
            q = sample.q[members]
            left = leave_out(
                *mean_only(q, self.totals[focal]),
                q,
                errors[members],
                q,
                None if clusters is None else clusters[members],
            )
            errors[members] = left.residuals
            ledger[focal, :3] += left.lost, left.squares, left.count
        return Influence(values + sample.final() * errors, ledger)


def lost_variance(ledger: Array) -> float:
    """Rows with a leverage of 1 get their arm's residual variance or, if it has no residual, its outcome's variance."""
    lost, squares, count, raw_squares, rows = ledger.T
    return float(lost @ np.where(count > 0, squares / np.maximum(count, 1), raw_squares / np.maximum(rows - 1, 1)))


def linearise(
    source: Samples, estimand: Estimand, parts: Sequence[Part], contrast: Array, total: float | None
) -> Linearisation:
    """The source has w and y. Reweighted arms are divided by `total`, or by their own where it is None.

    Without parts that have coefficients, the weights count as fixed.
    """
    convex = [part for part in parts if isinstance(part, ConvexPart)]
    offsets = [part.solution.offset for part in convex]
    light = [part.light() for part in convex]
    (totals, sums), normal = source.sum(partial(_sums, light, offsets))
    normalised = np.array([total is None or arm == estimand.focal for arm in range(len(estimand.arms))])
    divisors = np.where(normalised, np.where(totals != 0, totals, 1), total or 1)
    slopes, means = contrast / divisors, np.where(normalised, sums / divisors, 0.0)
    regressions = []
    for number, part in enumerate(convex):
        problem, beta = part.problem, part.beta
        # An interior-point solver leaves dust where Newton's method leaves zeros.
        binding = (problem.tolerance == 0) | (np.abs(beta) > 1e-7 * np.abs(beta).max())
        hessian = add_up(normal[number, arm][0] for arm in part.arms).plus_diagonal(problem.total * problem.ridges)
        right = add_up(
            slopes[arm] * (normal[number, arm][1] - means[arm] * normal[number, arm][2]) for arm in part.arms
        )
        inverse = hessian.eliminated(binding).inverse()
        gamma = inverse @ right
        imbalance = -(problem.ridges * beta + problem.tolerance * np.sign(beta))
        regressions.append(Regression(light[number], offsets[number], gamma, inverse, float(gamma @ imbalance)))
    drift = -float(slopes[~normalised] @ sums[~normalised]) / (total or 1)
    others = [part for part in parts if isinstance(part, LinearPart)]
    return Linearisation(estimand, float(slopes @ sums), slopes, means, totals, drift, regressions, others)


def _sums(
    parts: Sequence[LinkPart], offsets: Sequence[Array | None], sample: Sample
) -> tuple[tuple[Array, Array], dict[tuple[int, int], tuple[Gram, Array, Array]]]:
    totals, sums = np.zeros(sample.counts.shape[1]), np.zeros(sample.counts.shape[1])
    normal: dict[tuple[int, int], tuple[Gram, Array, Array]] = {}
    owner = {(part.stratum, arm): number for number, part in enumerate(parts) for arm in part.arms}
    for stratum, arm, rows in sample.pieces():
        final, y = sample.final(rows), sample.outcome[rows]
        totals[arm] += final.sum()
        sums[arm] += (final * y).sum()
        if (number := owner.get((stratum, arm))) is not None:
            block = parts[number].placement.features(sample.x[rows], sample.prior(rows), arm)
            weights = block.q * _slopes(parts[number], offsets[number], sample, rows, arm)
            found = block.gram(weights), block.moment(weights * y), block.moment(weights)
            normal[number, arm] = add(normal.get((number, arm)), found)
    return (totals, sums), normal


def _slopes(part: LinkPart, offset: Array | None, sample: Sample, rows: slice, arm: int) -> Array:
    scores = part.placement.features(sample.x[rows], sample.q[rows], arm).scores(part.beta)
    if offset is not None:
        first = sample.cell(part.stratum, part.arms[0]).start
        scores = scores + offset[rows.start - first : rows.stop - first]
    return part.loss.slope(scores)


def _through_coefficients(part: LinearPart, sample: Sample, errors: Array) -> Array:
    """What each row does to the estimate by moving beta, for a risk with no dual."""
    objective, rows = part.objective, stratum_rows(sample, part.stratum)
    risk, v = objective.risk, objective.a @ part.beta
    with np.errstate(all="ignore"):
        pull = risk.link.pull(v, risk.own(objective.arm) * (sample.q[rows] * errors[rows])[:, None])
        gamma = (objective.inverse_hessian(part.beta) @ (objective.a.T @ pull).ravel()).reshape(part.beta.shape)
    penalty = objective.q * risk.in_target(objective.arm) * (objective.shrinkage(part.beta) * gamma).sum()
    return -(objective.row_gradients(v) * (objective.a @ gamma)).sum(axis=1) - penalty
