"""Where Newton's method starts. Among many rows, the solution and the Hessian of a sample save most of the work."""

from dataclasses import replace

import numpy as np

from balancing.solvers.descent import Point, descend, evaluate
from balancing.sums import Array
from balancing.theory.problem import Problem
from balancing.theory.rows import MemoryRows

_SAMPLE_ROWS, _SAMPLE_ROWS_PER_TERM = 5_000, 300
_NEAR, _VERY_NEAR = 0.1, 1e-4
_MOST_ROUNDS = 12
_MOST_PASSES = 600


def thinned(problem: Problem) -> MemoryRows | None:
    """A sample of the rows, if there are enough to make one worth while."""
    size = max(_SAMPLE_ROWS, _SAMPLE_ROWS_PER_TERM * len(problem.target))
    if isinstance(problem.rows, MemoryRows) and problem.rows.count > 4 * size:
        return problem.rows.thinned(size)
    return None


def first_point(problem: Problem, start: Array | None, flat: Array, hessian: Array | None, null: Array) -> Point:
    """The start, drawn towards equal weights until it is no worse than they are. `hessian` is theirs, if known."""
    cold = evaluate(problem, flat, hessian is None and start is None, null)
    for share in () if start is None else (1.0, 0.9, 0.5):
        warm = evaluate(problem, flat + share * (start - flat), True, null)
        if warm.value <= cold.value:
            return warm
    if cold.hessian is None:
        return evaluate(problem, flat, True, null) if hessian is None else replace(cold, hessian=hessian)
    return cold


def pilot(
    problem: Problem, sample: MemoryRows, start: Array | None, flat: Array, curvature: Array, null: Array
) -> Point | None:
    """A point near the optimum, with a stand-in's Hessian; None if no stand-in serves, as when it lacks a rare level.

    The first stand-in is the sample. If that is not enough, a few rows bend the risk far more than the rest, and each
    further stand-in holds those exactly.
    """
    stand_in, goal, best = replace(problem, rows=sample), _NEAR, None
    for _ in range(_MOST_ROUNDS):
        first = first_point(stand_in, start, flat, curvature, null)
        found = descend(stand_in, first, curvature, null, goal / 100, _MOST_PASSES).point
        if found.error > goal:
            break
        start, point = found.beta, evaluate(problem, found.beta, False, null)
        if best is not None and best.error < point.error < np.inf:
            break
        if point.error < (best.error if best else np.inf):
            best = replace(point, hessian=evaluate(stand_in, start, True, null).hessian)
        if point.error <= goal:
            break
        stand_in, goal = _stand_in(problem, sample.count // 4, point, null), _VERY_NEAR
    return best if best is not None and best.error <= _NEAR else None


def _stand_in(problem: Problem, size: int, point: Point, null: Array) -> Problem:
    """The stiffest rows and a sample of the rest, with a target that makes up for the sample's error at the point."""
    rows, loss = problem.memory, problem.loss
    stiffness = rows.collect(lambda block: block.q * loss.slope(block.scores(point.beta)))
    stiff = np.zeros(rows.count, dtype=bool)
    stiff[np.argpartition(stiffness, -size)[-size:]] = True  # NaN sorts last, as a row outside the domain should
    both = replace(
        problem, rows=MemoryRows([*rows.thinned(size, stiff).segments, *rows.thinned(size, ~stiff).segments])
    )
    if not point.error < 1:
        return both  # a few enormous weights would drown the sample's error
    return replace(both, target=problem.target + evaluate(both, point.beta, False, null).gradient - point.gradient)
