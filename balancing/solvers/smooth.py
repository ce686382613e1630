"""Newton's method for a risk that has no dual, and need not be convex, on scores that are linear in beta."""

from dataclasses import dataclass

import numpy as np

from balancing.errors import SolverError
from balancing.sums import Array
from balancing.theory.risks import Risk
from balancing.wording import option

_MOST_STEPS = 200
_BARRIERS = tuple(10.0**-power for power in range(1, 9))
_UNBOUNDED = (
    "The risk is unbounded below, or has no minimum that could be reached: the model can raise weights without limit "
    f"where an arm has no rows. Add or raise {option('ridge')}, "
    "use fewer terms, or use the loss's canonical link, whose failures "
    "come with a proof."
)


@dataclass(frozen=True)
class Objective:
    """sum q_i risk_i(a_i beta) + (ridge/2) |beta|^2, without the first row of beta. q sums to 1 over the target."""

    risk: Risk
    a: Array
    arm: Array
    q: Array
    ridge: float
    barrier: float = 0.0

    def value(self, beta: Array) -> float:
        return float(
            self.q @ self.risk.rows(self.a @ beta, self.arm, self.barrier)[0] + (self.shrinkage(beta) * beta).sum() / 2
        )

    def shrinkage(self, beta: Array) -> Array:
        return self.ridge * beta * (np.arange(len(beta)) > 0)[:, None]

    def row_gradients(self, v: Array) -> Array:
        return self.q[:, None] * self.risk.rows(v, self.arm, self.barrier)[1]

    def inverse_hessian(self, beta: Array) -> Array:
        """With each eigenvalue made positive, and dependent directions left out. beta is flattened by rows."""
        v, (terms, outputs) = self.a @ beta, beta.shape
        room = self.risk.room(v)
        step = 1e-5 * (
            np.ones((len(v), 1)) if room is None else np.clip(np.abs(room).min(axis=1, keepdims=True), 1e-12, 1)
        )
        hessian = np.empty((terms, outputs, terms, outputs))
        for k, nudge in enumerate(np.eye(outputs)):
            bend = (self.row_gradients(v + step * nudge) - self.row_gradients(v - step * nudge)) / (2 * step)
            for m in range(outputs):
                hessian[:, k, :, m] = self.a.T @ (self.a * bend[:, m, None])
        flat = hessian.reshape(beta.size, beta.size) + np.diag(self.shrinkage(np.ones_like(beta)).ravel())
        if not np.isfinite(flat).all():
            raise SolverError(_UNBOUNDED)
        values, vectors = np.linalg.eigh((flat + flat.T) / 2)
        kept = np.abs(values) > 1e-14 * np.abs(values).max()
        return vectors[:, kept] / np.abs(values[kept]) @ vectors[:, kept].T


@dataclass(frozen=True)
class Minimum:
    """`drift` is a direction along which the risk still falls, to a finite limit; None at a true minimum."""

    beta: Array
    drift: Array | None
    barrier: float


def minimise(objective: Objective, start: Array) -> Minimum:
    """A local minimum. Where the link can leave the loss's domain, a vanishing barrier keeps it inside."""
    found = Minimum(start, None, 0.0)
    for barrier in (0.0,) if objective.risk.room(objective.a[:1] @ start) is None else _BARRIERS:
        with np.errstate(all="ignore"):
            found = _descend(
                Objective(objective.risk, objective.a, objective.arm, objective.q, objective.ridge, barrier), found.beta
            )
    return found


def _descend(objective: Objective, beta: Array) -> Minimum:
    value, flat_steps = objective.value(beta), 0
    for _ in range(_MOST_STEPS):
        v = objective.a @ beta
        gradient = objective.a.T @ objective.row_gradients(v) + objective.shrinkage(beta)
        step = -(objective.inverse_hessian(beta) @ gradient.ravel()).reshape(beta.shape)
        moved, promised = np.abs(objective.a @ step).max(), -float((gradient * step).sum())
        flat_steps = flat_steps + 1 if promised < 1e-9 * (1 + abs(value)) else 0
        if flat_steps and (moved < 1e-5 or flat_steps > 3):
            # A flat direction with a slope has no curvature to show up in the step.
            if np.abs(gradient).max() > 1e-4 * (1 + abs(value)) and not objective.barrier:
                break
            return Minimum(
                beta + step * (moved < 1e-5 and not objective.barrier), step if moved > 0.1 else None, objective.barrier
            )
        length = min(1.0, (10 + np.abs(v).max() / 2) / moved)
        for _ in range(60):
            trial = objective.value(beta + length * step)
            if trial <= value - 1e-4 * length * promised + 1e-14 * (1 + abs(value)):
                break
            length /= 2
        beta, value = beta + length * step, trial
        if not -1e12 < value < np.inf:
            break
    raise SolverError(_UNBOUNDED)
