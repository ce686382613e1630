"""Newton's method on the primal: find the dependent terms, choose a start, descend, and shorten beta."""

from dataclasses import replace

import numpy as np

from balancing.solvers.dependence import Dependence, find_dependence, least_norm
from balancing.solvers.descent import Outcome, descend, evaluate
from balancing.solvers.separation import ROUNDING, Conflict, proven_excess
from balancing.solvers.start import first_point, pilot, thinned
from balancing.sums import Array
from balancing.theory.certificate import IMBALANCE_LIMIT
from balancing.theory.problem import Problem
from balancing.theory.rows import MemoryRows

# Each further digit costs many rows a whole pass, and few rows next to nothing.
_GOAL, _GOAL_FOR_MANY_ROWS = 1e-11, 1e-8
_MOST_PASSES = 600
_MOST_DISTANT_PASSES = 60


def newton(problem: Problem, start: Array | None = None) -> Outcome:
    """Minimise the primal. The result is a claim for the certificate to judge."""
    sample = thinned(problem)
    dependence = find_dependence(problem.rows, sample)
    null = dependence.within(problem.exact)
    with np.errstate(all="ignore"):
        flat, curvature = _flat_start(problem, dependence)
        # Dependent terms whose targets disagree: no step can mend that.
        disagreement = null @ (null.T @ problem.target)
        if np.abs(disagreement).max() > IMBALANCE_LIMIT:
            excess = proven_excess(problem, disagreement)
            if excess > ROUNDING:
                return Outcome(evaluate(problem, flat, False, null[:, :0]), Conflict(disagreement, excess))
        point = None if sample is None else pilot(problem, sample, start, flat, curvature, null)
        point = point or first_point(problem, start, flat, None if sample else curvature, null)
        outcome = descend(
            problem, point, curvature, null, _GOAL if sample is None else _GOAL_FOR_MANY_ROWS, _budget(problem)
        )
        if outcome.point.error > IMBALANCE_LIMIT:
            return outcome
        beta = outcome.point.beta if outcome.ahead is None else outcome.ahead
        return Outcome(replace(outcome.point, beta=least_norm(problem, dependence, beta)))


def _flat_start(problem: Problem, dependence: Dependence) -> tuple[Array, Array]:
    """Coefficients that give every row the same weight, and the Hessian there."""
    low, high = problem.loss.domain
    margin = 1e-3 * min(high - low, problem.mean_weight)
    score = problem.loss.derivative(np.clip([problem.mean_weight], low + margin, high - margin))
    beta = np.zeros(len(problem.target))
    beta[0] = 0.0 if problem.rows.mass[1] else score[0]
    slope = float(problem.loss.slope(score)[0])
    return beta, dependence.gram * (slope * sum(problem.rows.mass) / problem.total) + np.diag(problem.ridges)


def _budget(problem: Problem) -> int:
    return _MOST_PASSES if isinstance(problem.rows, MemoryRows) else _MOST_DISTANT_PASSES
