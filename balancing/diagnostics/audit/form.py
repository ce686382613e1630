"""Stationarity: at an optimum, f'(w) is affine in the terms wherever w is not at a bound."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from balancing.sums import Array, add_up
from balancing.theory.features import Features
from balancing.theory.losses import PU, Loss
from balancing.theory.problem import Problem

_NOISE = 5e-4  # of a weight plus the mean weight
_ENOUGH_ROWS = 2000


@dataclass(frozen=True)
class Claim:
    """Weights offered as the solution of a problem, with the unit of their last digits."""

    problem: Problem
    w: Array
    step: Array

    @property
    def size(self) -> Array:
        return np.abs(self.w) + np.abs(self.w).mean()

    @property
    def allowance(self) -> Array:
        return self.step + _NOISE * self.size

    @property
    def imbalance(self) -> Array:
        problem = self.problem
        moment = problem.rows.sum(lambda block: block.moment(block.q * self.w[block.span]))
        return moment / problem.total - problem.target

    @property
    def blur(self) -> float:
        """How far rounding may have moved the imbalance: some seven standard deviations."""
        q = self.problem.listed.collect(lambda block: block.q)
        return 2 * float(np.linalg.norm(q * self.step)) / self.problem.total


def has_form(claim: Claim, loss: Loss) -> bool:
    """Rows at a bound are left to the refit, since the others may not settle their scores."""
    (low, high), w, allowance = loss.domain, claim.w, claim.allowance
    if (w < low - allowance).any() or (w > high + allowance).any():
        return False
    inside = (w > low + allowance) & (w < high - allowance)
    if not inside.any():
        return True
    with np.errstate(all="ignore"):
        u = np.where(inside, loss.derivative(w), 0.0)
        scores = _projected(claim.problem.listed.pieces, u, np.where(inside, loss.slope(u) / allowance, 0.0))
        return bool((np.abs(loss.link(scores) - w) <= allowance)[inside].all())


def logit_bounds(claims: Sequence[Claim]) -> tuple[float, float]:
    """The bounds at which the weights come nearest to the bounded loss's form. That link never reaches them."""
    from scipy.optimize import least_squares

    least, most = min(claim.w.min() for claim in claims), max(claim.w.max() for claim in claims)
    thinned = []
    for claim in claims:
        (rows,) = claim.problem.listed.segments
        picks = np.arange(0, len(claim.w), max(len(claim.w) // max(_ENOUGH_ROWS, 10 * len(rows.scale)), 1))
        thinned.append((rows.take(picks), claim.w[picks], claim.allowance[picks]))

    def bounds(margins: Array) -> tuple[float, float]:
        below, above = np.exp(margins) * (most - least)
        return float(least - below), float(most + above)

    def misfit(margins: Array) -> Array:
        loss, found = PU(bounds(margins)), []
        for rows, w, allowance in thinned:
            u = loss.derivative(w)
            precision = loss.slope(u) / allowance
            found.append(precision * (u - _projected([rows], u, precision)))
        return np.concatenate(found)

    # The misfit levels out as a bound nears the weights or leaves them, and a search that starts there stays.
    grid = product((-10.0, -7.0, -4.0, -1.0), (-7.0, -3.0, -1.0, 1.5))
    starts = min(grid, key=lambda at: np.linalg.norm(misfit(np.array(at)))), (-1.0, -1.0)
    searches = (least_squares(misfit, start, bounds=(-25, 8), diff_step=1e-4, max_nfev=40) for start in starts)
    return bounds(min(searches, key=lambda search: search.cost).x)


def _projected(pieces: Sequence[Features], u: Array, precision: Array) -> Array:
    """The weighted least-squares fit of u on the features."""
    v, scores = (precision / precision.max()) ** 2, np.zeros(len(u))
    inverse = add_up([piece.gram(v[piece.span]) for piece in pieces]).eliminated().inverse()
    for _ in range(2):  # the second pass wins back the digits that normal equations lose
        beta = inverse @ add_up([piece.moment(v[piece.span] * (u - scores)[piece.span]) for piece in pieces])
        scores += np.concatenate([piece.scores(beta) for piece in pieces])
    return scores
