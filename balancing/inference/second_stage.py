"""`augmented` for a learner: a second regression, on the learner's held-out residuals.

A learner's error is largest where it extrapolates, which is where the weights are largest too. The intercept, the terms
and the learner's predictions are left free. Several penalised blocks are fitted apart beside them, and mixed by their
leave-one-out residuals. What each ridge leaves of the imbalance is counted as variance.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from balancing.estimands.study import Study
from balancing.inference.cross_fit import Nuisances
from balancing.inference.influence import Estimate, Influence
from balancing.inference.options import Plan
from balancing.sums import Array
from balancing.terms.limits import check_dense

_CENTRES, _MOST_PRODUCTS = 100, 300
_BANDWIDTHS = (0.5, 1.5)  # times the typical distance between rows
_ROWS_PER_FREE_TERM = 5
_RIDGES = 10.0 ** np.arange(1, -6.5, -0.5)  # times the mean squared singular value


@dataclass(frozen=True)
class _Stage:
    """Fitted values for every row; and for the arm's rows, l - W and the leave-one-out residuals."""

    fitted: Array
    pull: Array
    errors: Array
    unexplained: float


def second_stage(study: Study, found: Nuisances, plan: Plan) -> Estimate:
    from scipy.optimize import nnls

    estimand, sample, total = study.estimand, found.sample, study.target_total()
    (mean, sd), arm_of, final = study.overall, sample.arm, sample.final()
    x = ((study.sample.x.toarray() - mean) / sd)[:, study.sd > 0]
    if estimand.stratified:
        check_dense(len(x), x.shape[1] + len(estimand.strata))
        x = np.column_stack([x, sample.stratum[:, None] == np.arange(1, len(estimand.strata))])
    share, shown = np.isin(arm_of, estimand.target) * sample.q / total, estimand.shown
    means, extra, values = np.zeros(len(shown)), np.zeros(len(shown)), np.zeros((len(sample), len(shown)))
    blocks = list(_blocks(x, sample.position, plan.seed))
    for column, arm in enumerate(shown):
        own = np.flatnonzero(arm_of == arm)
        loads, y, predicted = final[own] / final[own].sum(), sample.outcome[own], found.predictions[:, arm]
        if arm not in estimand.reweighted:
            means[column] = loads @ y
            values[own, column] = loads * (y - means[column])
            continue
        gap = share.copy()
        gap[own] -= loads
        q, residuals = sample.q[own] / sample.q[own].mean(), y - predicted[own]
        linear = np.column_stack([x, (predicted - predicted.mean()) / (predicted.std() or 1)])
        free, penalised = np.column_stack([np.ones(len(x)), linear]), blocks
        if len(own) < _ROWS_PER_FREE_TERM * free.shape[1]:
            free, penalised = free[:, :1], [np.column_stack([linear, block]) for block in blocks]
        stages = [_stage(free, block, own, q, residuals, gap) for block in penalised]
        errors = np.column_stack([stage.errors for stage in stages])
        # Least squares on the simplex: a heavy last row holds the sum of the shares at 1.
        heavy = 1e2 * (np.linalg.norm(errors, axis=0).min() or 1)
        triangle = np.linalg.qr(errors * np.sqrt(q)[:, None], mode="r")
        mix = nnls(
            np.vstack([triangle, np.full(len(stages), heavy)]), np.append(np.zeros(len(triangle)), heavy), maxiter=500
        )[0]
        mix /= mix.sum()
        fitted = predicted + mix @ [stage.fitted for stage in stages]
        means[column] = share @ fitted + loads @ (y - fitted[own])
        values[:, column] = share * (fitted - share @ fitted)
        values[own, column] += (loads + mix @ [stage.pull for stage in stages]) * (errors @ mix)
        extra[column] = np.average((errors @ mix) ** 2, weights=q) * (mix @ [stage.unexplained for stage in stages])
    return Estimate(means, sample, lambda: lambda _: Influence(values), np.diag(extra))


def _blocks(x: Array, position: Array, seed: int) -> Iterator[Array]:
    yield x[:, :0]
    pairs = itertools.chain(((j, j) for j in range(x.shape[1])), itertools.combinations(range(x.shape[1]), 2))
    first, second = np.array(list(itertools.islice(pairs, _MOST_PRODUCTS)), dtype=np.intp).reshape(-1, 2).T
    check_dense(len(x), 2 * len(first) + 4 * _CENTRES)
    yield x[:, first] * x[:, second]
    # Drawn in the caller's order, so that relabelling the arms changes nothing.
    centres = x[np.argsort(position)[np.random.default_rng(seed).choice(len(x), min(_CENTRES, len(x)), replace=False)]]
    distances = np.maximum((x**2).sum(axis=1)[:, None] - 2 * x @ centres.T + (centres**2).sum(axis=1), 0)
    for factor in _BANDWIDTHS:
        yield np.exp(-distances / (4 * factor**2 * max(x.shape[1], 1)))


def _stage(free: Array, block: Array, own: Array, q: Array, y: Array, gap: Array) -> _Stage:
    """A regression of y on the free columns and, under a ridge, on what they leave of the block."""
    root = np.sqrt(q)
    left, whiten, _ = _decomposed(free[own] * root[:, None])
    basis = free @ whiten
    rest = block - basis @ (left.T @ (block[own] * root[:, None]))
    further, more, singular = _decomposed(rest[own] * root[:, None], float(np.linalg.norm(block[own])))
    left, basis = np.column_stack([left, further]), np.column_stack([basis, rest @ more])
    ridges = _RIDGES * (np.mean(singular**2) if singular.size else 1)
    shrinkage = np.vstack(
        [np.ones((whiten.shape[1], len(ridges))), singular[:, None] ** 2 / np.add.outer(singular**2, ridges)]
    )
    coordinates = left.T @ (root * y)
    errors = (y[:, None] - basis[own] @ (shrinkage * coordinates[:, None])) / np.maximum(1 - left**2 @ shrinkage, 0.02)
    best = int(np.argmin(q @ errors**2))
    kept, imbalance = shrinkage[:, best], gap @ basis
    return _Stage(
        basis @ (kept * coordinates),
        q * (basis[own] @ (kept * imbalance)),
        errors[:, best],
        float((kept * (1 - kept)) @ imbalance**2),
    )


def _decomposed(matrix: Array, size: float = 0.0) -> tuple[Array, Array, Array]:
    """U, V / s and s of the singular value decomposition, without the directions that rounding made."""
    values, vectors = np.linalg.eigh(matrix.T @ matrix)
    kept = values > 1e-11 * max(values.max(initial=0), size**2)
    whiten = vectors[:, kept] / np.sqrt(values[kept])
    return matrix @ whiten, whiten, np.sqrt(values[kept])
