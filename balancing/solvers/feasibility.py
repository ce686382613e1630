"""The feasibility programme: minimise t subject to |r_j| <= delta_j + t, an exact intercept, and w in its domain.

Rows are pooled into groups that share one weight, which keeps the linear programme small. Its multipliers show which
groups should be split, and once none should, they solve the programme over all rows.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from balancing.solvers.separation import ROUNDING, Conflict, proven_excess, total_is_reachable
from balancing.sums import Array
from balancing.theory.losses import Clipped
from balancing.theory.problem import Problem
from balancing.theory.rows import Block

_UNPOOLED_ROWS = 1_000
_MOST_ROUNDS = 200


def find_conflict(problem: Problem) -> Conflict | None:
    """A proof that the problem is infeasible, with the greatest excess; None if none was found."""
    if not total_is_reachable(problem):
        return Conflict(np.eye(len(problem.target))[0], np.inf)
    if problem.ridge:
        return None
    direction = _best_direction(problem)
    excess = proven_excess(problem, direction)
    return Conflict(direction, excess) if excess > ROUNDING else _conflict_on_edge(problem)


def _conflict_on_edge(problem: Problem) -> Conflict | None:
    """For a loss that is infinite at its lowest weight: a direction that forces some row down to that weight."""
    low, high = problem.loss.domain
    with np.errstate(all="ignore"):
        if not np.isfinite(low) or np.isfinite(problem.loss.value(np.array([low]))[0]):
            return None
    inside = replace(problem, loss=Clipped(problem.loss, (low + 1e-3 * (problem.mean_weight - low), high)))
    direction = _best_direction(inside)
    if proven_excess(inside, direction) > ROUNDING and proven_excess(problem, direction) > -ROUNDING:
        return Conflict(direction, 0.0)
    return None


def _best_direction(problem: Problem) -> Array:
    rows = problem.memory
    q = rows.collect(lambda block: block.q) / problem.total
    signs = rows.collect(lambda block: np.full(len(block.q), block.sign))
    groups = np.arange(rows.count) if rows.count <= _UNPOOLED_ROWS else (signs < 0).astype(np.intp)
    for _ in range(_MOST_ROUNDS):
        excess, direction = _solve_pooled(problem, groups, q)
        if excess <= ROUNDING or proven_excess(problem, direction) >= excess - 1e-10 * max(1.0, excess):
            break
        finer = _split(groups, rows.collect(partial(Block.scores, beta=direction)), problem)
        if finer.max() == groups.max():
            break
        groups = finer
    return direction


def _split(groups: Array, scores: Array, problem: Problem) -> Array:
    """Part the rows that want more weight from those that want less, and set the keenest free on their own."""
    keys = 2 * groups + (scores > 1e-11)
    keenest = np.argpartition(-scores, min(2 * len(problem.target), len(scores) - 1))[: 2 * len(problem.target)]
    keys[keenest] = keys.max() + 1 + np.arange(len(keenest))
    return (np.cumsum(np.bincount(keys) > 0) - 1)[keys]


def _solve_pooled(problem: Problem, groups: Array, q: Array) -> tuple[float, Array]:
    """The least excess when each group has one weight, and the multipliers. The variables are the groups' totals."""
    mass = np.bincount(groups, q)

    def pooled(block: Block) -> Array:
        count = len(block.q)
        members = sparse.csc_array((q[block.span], groups[block.span], np.arange(count + 1)), (len(mass), count))
        return members @ block.features()

    means = (problem.rows.sum(pooled) / mass[:, None]).T
    target, tolerance = problem.target[1:], problem.tolerance[1:]
    terms = len(target)
    result = linprog(
        c=np.append(np.zeros(len(mass)), 1.0),
        A_ub=np.column_stack([np.vstack([means[1:], -means[1:]]), -np.ones(2 * terms)]),
        b_ub=np.concatenate([tolerance + target, tolerance - target]),
        A_eq=np.append(means[0], 0.0)[None],
        b_eq=problem.target[:1],
        bounds=np.vstack([np.outer(mass, problem.loss.domain), [0, np.inf]]),
        method="highs-ds",
        options={"presolve": False, "dual_feasibility_tolerance": 1e-10, "primal_feasibility_tolerance": 1e-10},
    )
    if result.status != 0:
        return 0.0, np.zeros(terms + 1)  # proves nothing
    prices = result.ineqlin.marginals
    return float(result.fun), np.concatenate([result.eqlin.marginals, prices[:terms] - prices[terms:]])
