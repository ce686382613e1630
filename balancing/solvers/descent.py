"""Damped proximal Newton steps on the primal, with a line search. They need only sums over blocks of rows.

The primal's gradient is the imbalance, so the iteration ends when the weights balance. A Hessian costs as much as
several gradients; while the imbalance falls fast, BFGS updates stand in for it.
"""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from balancing.solvers.proximal import proximal_step
from balancing.solvers.separation import ROUNDING, Conflict, proven_excess
from balancing.sums import Array
from balancing.theory.problem import Problem
from balancing.theory.rows import Block, MemoryRows

_CHEAP_HESSIAN = 2_000_000  # rows x terms^2
_FAST_PROGRESS = 0.4
_ROUNDING_FLOOR = 1e-9


@dataclass(frozen=True)
class Point:
    """The primal at beta. `gradient` and `hessian` belong to its smooth part; `residual` is zero at the optimum."""

    beta: Array
    value: float
    gradient: Array
    residual: Array
    hessian: Array | None

    @property
    def error(self) -> float:
        """The imbalance or, if larger, a hundredth of the relative duality gap that it causes."""
        gap = abs(float(self.beta @ self.residual)) / max(1.0, abs(self.value))
        return max(float(np.abs(self.residual).max()), gap / 100) if np.isfinite(self.value) else np.inf


@dataclass(frozen=True)
class Outcome:
    """Where the iteration ended, any proof of infeasibility met on the way, and coefficients a step further on."""

    point: Point
    conflict: Conflict | None = None
    ahead: Array | None = None


def evaluate(problem: Problem, beta: Array, with_hessian: bool, null: Array) -> Point:
    """One pass over the rows. Rounding error along the `null` directions is kept out of the gradient."""
    loss = problem.loss

    def sums(block: Block) -> tuple[float, Array, Array | None]:
        with np.errstate(all="ignore"):
            u = block.scores(beta)
            risk = (block.q * loss.conjugate(u)).sum()
            hessian = block.gram(block.q * loss.slope(u)) if with_hessian and np.isfinite(risk) else None
            return risk, block.moment(block.q * loss.link(u)), hessian

    risk, moment, hessian = problem.rows.sum(sums)
    gradient = moment / problem.total - problem.target + problem.ridges * beta
    if null.size:
        gradient -= null @ (null.T @ gradient)
    tolerance = problem.tolerance
    residual = gradient + np.where(beta == 0, np.clip(-gradient, -tolerance, tolerance), tolerance * np.sign(beta))
    value = risk / problem.total - problem.target @ beta + problem.penalty(beta)
    if not np.isfinite(value + gradient.sum()):
        return Point(beta, np.inf, gradient, residual, None)
    if hessian is not None:
        hessian = hessian / problem.total + np.diag(problem.ridges)
    return Point(beta, float(value), gradient, residual, hessian)


def descend(problem: Problem, point: Point, curvature: Array, null: Array, goal: float, budget: int) -> Outcome:
    """Take damped proximal Newton steps from a point that has a Hessian, for at most `budget` passes."""
    always_fresh = _hessian_is_cheap(problem)
    # Damping in this metric keeps steps finite where few rows have any slope, and vanishes with the imbalance.
    metric = np.diag(np.maximum(np.diag(curvature), 1e-6 * curvature[0, 0]))
    stiffness = curvature[0, 0] * null @ null.T
    damping, fresh, iteration, best = 1e-3, always_fresh, 0, point
    outlook = 1.0  # a cautious guess at the share of the error that the step after the last pass will leave
    while outlook * point.error > goal and budget > 0 and point.hessian is not None:
        iteration += 1
        model = point.hessian + stiffness + (damping * min(point.error, 1.0) + 1e-15) * metric
        try:
            step = proximal_step(model, point.gradient, point.beta, problem.tolerance)
        except np.linalg.LinAlgError:
            damping, budget = max(100 * damping, 1e-12 / min(point.error, 1.0)), budget - 1
            continue
        trial, length, passes = _line_search(problem, point, step, fresh, null)
        budget -= passes
        if trial is None:
            if fresh and (point.error < _ROUNDING_FLOOR or damping > 1e8):
                break
            point = point if fresh else evaluate(problem, point.beta, True, null)
            damping, fresh = max(100 * damping, 1e-3), True
            continue
        slow = trial.error > _FAST_PROGRESS * point.error
        if fresh and point.error < _ROUNDING_FLOOR and trial.error > 0.7 * point.error:
            break  # at the floor that rounding sets
        if trial.hessian is None:
            trial = replace(trial, hessian=_bfgs(point, trial))
        damping = damping / 10 if length == 1 else max(damping, 1e-6) / length
        outlook = 1.0 if always_fresh else min(max(3 * trial.error / point.error, 0.125), 1.0)
        point, fresh = trial, always_fresh or slow
        best = min(best, point, key=lambda each: each.error)
        if iteration % 4 == 0 and slow and not problem.ridge:
            for direction in (point.beta, step) if iteration > 8 else (point.beta,):
                excess, budget = proven_excess(problem, direction), budget - 1
                if excess > ROUNDING:
                    return Outcome(best, Conflict(direction, excess))
    if outlook * point.error <= goal and point.hessian is not None and not always_fresh:
        # One more step costs no pass, and gains as much as the last one did. The certificate will judge it.
        with contextlib.suppress(np.linalg.LinAlgError):
            step = proximal_step(
                point.hessian + stiffness + 1e-9 * metric, point.gradient, point.beta, problem.tolerance
            )
            return Outcome(point, ahead=point.beta + step)
    return Outcome(best)


def _line_search(
    problem: Problem, point: Point, step: Array, with_hessian: bool, null: Array
) -> tuple[Point | None, float, int]:
    """Backtrack to a point that is better. Returns it, if any, with the step length and the passes used."""
    promised = point.gradient @ step + problem.tolerance @ (np.abs(point.beta + step) - np.abs(point.beta))
    noise = 1e-13 * (1 + abs(point.value) + np.abs(point.beta).max())
    length = 1.0
    for passes in range(1, 13):
        trial = evaluate(problem, point.beta + length * step, with_hessian, null)
        change = trial.value - point.value
        # Near the optimum the value changes by less than its rounding error, and the imbalance decides.
        if trial.error < point.error if abs(change) <= noise else change <= 1e-4 * length * promised:
            return trial, length, passes
        if abs(change) <= noise and passes > 2:
            break
        parabola = -promised * length / (2 * (change - promised * length))
        length *= min(max(parabola, 0.25 if passes < 3 else 0.1), 0.5) if np.isfinite(parabola) else 0.25
    return None, length, passes


def _bfgs(old: Point, new: Point) -> Array:
    assert old.hessian is not None
    step, change = new.beta - old.beta, new.gradient - old.gradient
    predicted = old.hessian @ step
    if step @ change <= 1e-3 * (step @ predicted) or step @ predicted <= 0:
        return old.hessian
    return (
        old.hessian + np.outer(change, change / (step @ change)) - np.outer(predicted, predicted / (step @ predicted))
    )


def _hessian_is_cheap(problem: Problem) -> bool:
    """Rows outside memory cost more to read than to multiply."""
    return not isinstance(problem.rows, MemoryRows) or problem.rows.count * len(problem.target) ** 2 < _CHEAP_HESSIAN
